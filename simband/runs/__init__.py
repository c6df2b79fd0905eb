"""Train, solve and sweep: plan the jobs, run them here or on workers, resume, and store."""
