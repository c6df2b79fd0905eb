"""SciPy's L-BFGS-B on the rate, with P1 solved anew at each evaluation."""

import contextlib

import numpy as np

from simband.circuit.arrays import Array
from simband.link.objective import Objective
from simband.solvers.solver import Solver


class _BudgetSpent(Exception):
    """SciPy checks its own limit only between line searches, so it would overspend."""


class Lbfgs(Solver):
    """L-BFGS with a budget of stages × outer evaluations."""

    label = "L-BFGS"

    def __post_init__(self) -> None:
        super().__post_init__()
        import scipy.optimize  # noqa: F401  (slow: neither at start-up, nor on a channel's clock)

    def run(self, objective: Objective, phases: Array) -> Array:
        from scipy.optimize import minimize

        budget = objective.evaluations + self.stages * self.outer
        best_rate = scale = float(objective.allocate(phases).rate)
        best, best_held = phases.ravel(), objective.held

        def loss(trial: Array) -> tuple[float, Array]:
            nonlocal best_rate, best, best_held
            if objective.evaluations >= budget:
                raise _BudgetSpent
            value, gradient = objective.loss(trial)
            if -value > best_rate:
                best_rate, best, best_held = -value, trial.copy(), objective.held
            return value / scale, gradient / scale

        # A line search can fail where P1 switches a stream on or off. Then start again.
        last_rate = 0.0
        with contextlib.suppress(_BudgetSpent):
            while best_rate > last_rate * (1 + 1e-9):
                last_rate = best_rate
                options = {
                    "ftol": 1e-12,
                    "gtol": 0,
                    "maxcor": 30,
                    "maxfun": budget,
                    "maxiter": budget,
                }
                minimize(loss, best, jac=True, method="L-BFGS-B", options=options)
        objective.held = best_held
        return np.reshape(best, phases.shape)
