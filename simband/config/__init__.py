"""Reading `experiments.yaml` and `--set`, as people type them."""
