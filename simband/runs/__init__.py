"""Train, solve and sweep: plan, resume, store."""
