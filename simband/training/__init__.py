"""Learning a solver's parameters from training channels."""
