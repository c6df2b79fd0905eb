"""A sweep as it is written: its points, methods and claims."""
