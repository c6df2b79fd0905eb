"""Gradient ascent with a line search."""

import numpy as np

from simband.arrays import Array
from simband.objective.objective import Objective
from simband.objective.policy import allocated
from simband.solvers.solver import Solver

_SUFFICIENT = 1e-4  # Armijo's share of the gain that the slope promises
_MAX_HALVINGS = 30


class GdBacktracking(Solver):
    """Gradient ascent with an Armijo line search, whose trials count as evaluations."""

    label = "GD, backtracking"

    def run(self, objective: Objective, phases: Array) -> Array:
        step = np.inf
        for outer in range(self.outer):
            point = allocated(objective, phases, outer, self.outer)
            for _ in range(self.stages):
                gradient = point.gradient()
                slope = np.sum(gradient**2)
                if slope == 0:
                    return phases
                # Try twice the last step first, but turn no phase by more than half a circle.
                step = min(2 * step, np.pi / np.abs(gradient).max())
                for _ in range(_MAX_HALVINGS):
                    trial = objective.at(phases + step * gradient)
                    if trial.rate >= point.rate + _SUFFICIENT * step * slope:
                        phases, point = phases + step * gradient, trial
                        break
                    step /= 2
                else:
                    step = np.inf
                    break
        return phases
