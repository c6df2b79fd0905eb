"""Independent jobs, and the places where they run."""
