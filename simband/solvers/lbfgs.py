"""SciPy's L-BFGS-B on the rate, with P1 solved anew at each evaluation."""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from simband.arrays import Array
from simband.objective.objective import Objective
from simband.objective.point import Point
from simband.objective.schedules import warm_up_length
from simband.solvers.search import Best
from simband.solvers.solver import Solver

_ROUNDS = 5  # of P1, at each evaluation after the warm-up


class _Finished(Exception):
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
        objective.warm_up(phases)
        before = objective.evaluations - 1
        end = before + budget
        warm_up = warm_up_length(objective.problem, budget)
        if not warm_up:
            return _climb(objective, objective.allocate, phases, end)
        at_start = objective.estimate(phases)
        warmed_up = _climb(objective, objective.at, phases, before + warm_up)
        # Equal powers may have led away from what suits the few users that P1 will serve.
        if objective.evaluations + 2 > end or objective.estimate(warmed_up) >= at_start:
            phases = warmed_up
        objective.allocate(phases)  # it chooses the users, and later rounds only follow them
        return _climb(objective, partial(objective.allocate, rounds=_ROUNDS), phases, end)


def _climb(
    objective: Objective, point_at: Callable[[Array], Point], phases: Array, end: int
) -> Array:
    """The best phases found before the objective has counted `end` evaluations."""
    from scipy.optimize import minimize

    first = point_at(phases)
    best = Best().after(first.value, phases.ravel(), first.allocation)
    scale = abs(float(best.value))

    def loss(trial: Array) -> tuple[float, Array]:
        nonlocal best
        # SciPy's step overflows where the gradient has vanished.
        if objective.evaluations >= end or not np.isfinite(trial).all():
            raise _Finished
        point = point_at(trial)
        best = best.after(point.value, trial, point.allocation)
        return -float(point.value) / scale, -point.gradient().ravel() / scale

    options = {"ftol": 1e-12, "gtol": 0, "maxcor": 30, "maxfun": end, "maxiter": end}
    gain = scale
    with contextlib.suppress(_Finished):
        # A line search can fail where P1 switches a stream on or off. Then start again.
        while gain > 1e-9 * abs(best.value):
            before = float(best.value)
            minimize(loss, best.phases, jac=True, method="L-BFGS-B", options=options)
            gain = float(best.value) - before
    return best.as_answer(objective).reshape(phases.shape)
