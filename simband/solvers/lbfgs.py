"""SciPy's L-BFGS-B on the rate, with P1 solved anew at each evaluation."""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from simband.arrays import Array
from simband.objective.objective import Objective, Point
from simband.solvers.solver import Solver

_FOLLOWING = 5  # rounds of P1


class _BudgetSpent(Exception):
    """SciPy checks its own limit only between line searches, so it would overspend."""


class Lbfgs(Solver):
    """L-BFGS with a budget of stages × outer evaluations."""

    label = "L-BFGS"
    never_below_start = True

    def __post_init__(self) -> None:
        super().__post_init__()
        import scipy.optimize  # noqa: F401  (slow: neither at start-up, nor on a channel's clock)

    def run(self, objective: Objective, phases: Array) -> Array:
        budget = self.stages * self.outer
        objective.open(phases)
        end = objective.evaluations + budget - 1
        if objective.needs_opening:
            at_start = objective.estimate(phases)
            opened = _climb(objective, objective.at, phases, end - budget // 2)
            # Equal powers may have led away from what suits the few users that P1 will serve.
            if objective.evaluations + 2 > end or objective.estimate(opened) >= at_start:
                phases = opened
            objective.allocate(phases)  # it chooses the users, and later rounds only follow them
            return _climb(objective, partial(objective.allocate, rounds=_FOLLOWING), phases, end)
        return _climb(objective, objective.allocate, phases, end)


def _climb(
    objective: Objective, point_at: Callable[[Array], Point], phases: Array, end: int
) -> Array:
    """The best phases found before the objective has counted `end` evaluations."""
    from scipy.optimize import minimize

    best_rate = scale = float(point_at(phases).rate)
    best, best_held = phases.ravel(), objective.held

    def loss(trial: Array) -> tuple[float, Array]:
        nonlocal best_rate, best, best_held
        if objective.evaluations >= end:
            raise _BudgetSpent
        point = point_at(trial)
        if point.rate > best_rate:
            best_rate, best, best_held = float(point.rate), trial.copy(), objective.held
        return -float(point.rate) / scale, -point.gradient().ravel() / scale

    # A line search can fail where P1 switches a stream on or off. Then start again.
    last_rate, options = (
        0.0,
        {"ftol": 1e-12, "gtol": 0, "maxcor": 30, "maxfun": end, "maxiter": end},
    )
    with contextlib.suppress(_BudgetSpent):
        while best_rate > last_rate * (1 + 1e-9):
            last_rate = best_rate
            minimize(loss, best, jac=True, method="L-BFGS-B", options=options)
    objective.held = best_held
    return np.reshape(best, phases.shape)
