"""Goals, and the objective with its derivatives: all that a solver sees of the problem."""
