"""The simple baselines: no search at all, and gradient ascent with a line search."""

import numpy as np

from simband.arrays import TINY, Array, chosen
from simband.objective.objective import Objective
from simband.objective.schedules import Alternation
from simband.solvers.search import Best
from simband.solvers.solver import Solver

_SUFFICIENT = 1e-4  # Armijo's share of the gain that the slope promises
_MAX_TRIALS = 30

_MAX_STEPS, _MAX_HALVINGS = 50, 20


class RandomPhases(Solver):
    """The start phases as they are, with P1 only."""

    label = "Random"
    batched = True
    searches_phases = False

    def run(self, objective: Objective, phases: Array) -> Array:
        return phases


class GdBacktracking(Solver):
    """Gradient ascent with an Armijo line search, whose trials count as evaluations."""

    label = "GD, backtracking"

    def run(self, objective: Objective, phases: Array) -> Array:
        alternation = Alternation(objective.problem, self.outer)
        step = np.inf
        for outer in range(self.outer):
            point = alternation.point_before(outer, phases, objective.allocation)
            objective.hold(point.allocation)
            for _ in range(self.stages):
                gradient = point.gradient()
                slope = np.sum(gradient**2)
                if slope == 0:
                    return phases
                # Try twice the last step first, but turn no phase by more than half a circle.
                step = min(2 * step, np.pi / np.abs(gradient).max())
                for _ in range(_MAX_TRIALS):
                    trial = objective.at(phases + step * gradient)
                    if trial.value >= point.value + _SUFFICIENT * step * slope:
                        phases = phases + step * gradient
                        point = trial
                        break
                    step /= 2
                else:
                    step = np.inf
                    break
        return phases


class GdHalving(Solver):
    """An et al.'s gradient ascent: up to 50 steps, each halved until the rate rises.

    Most SIM papers compare with this algorithm of An, Di Renzo, Debbah and Yuen.
    """

    label = "GD, halving"
    batched = True

    def run(self, objective: Objective, phases: Array) -> Array:
        problem = objective.problem
        log = problem.evaluator.log
        point = problem.solved(phases, objective.allocation)
        best = Best().after(point.value, phases, point.allocation)
        step = _longest(point.gradient())
        steps = np.zeros(np.shape(point.value), int)
        halvings = np.zeros_like(steps)
        while (going := (steps < _MAX_STEPS) & (halvings <= _MAX_HALVINGS)).any():
            log.count_only(going)
            phases = best.phases + step
            trial = problem.solved(phases, best.allocation)
            best = best.after(np.where(going, trial.value, -np.inf), phases, trial.allocation)
            rose = best.has_gained
            step = chosen(rose, _longest(trial.gradient()), step / 2) if rose.any() else step / 2
            steps = steps + rose
            halvings = np.where(rose, 0, halvings + 1)
        log.count_only(True)
        return best.as_answer(objective)


def _longest(gradient: Array) -> Array:
    """The step that turns the steepest atom by π."""
    steepest = np.abs(gradient).max(axis=(-2, -1), keepdims=True)
    return np.pi * gradient / np.maximum(steepest, TINY)
