"""Everything between the arithmetic and the user: configuration, files, jobs and sweeps."""
