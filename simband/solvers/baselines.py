"""The simple baselines: no search at all, and gradient ascent with a line search."""

import numpy as np

from simband.arrays import TINY, Array, chosen
from simband.objective.objective import Objective
from simband.objective.policy import allocated
from simband.solvers.best import Best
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
        best = Best()
        log = objective.evaluator.log
        point = objective.allocate(phases)
        best.offer(point.value, phases, objective)
        step = _longest(point.gradient())
        steps = np.zeros(np.shape(point.value), int)
        halvings = np.zeros_like(steps)
        while (going := (steps < _MAX_STEPS) & (halvings <= _MAX_HALVINGS)).any():
            log.count_only(going)
            trial = objective.allocate(phases + step)
            rose = best.offer(np.where(going, trial.value, -np.inf), phases + step, objective)
            step = chosen(rose, _longest(trial.gradient()), step / 2) if rose.any() else step / 2
            phases = best.restore(objective)
            steps = steps + rose
            halvings = np.where(rose, 0, halvings + 1)
        log.count_only(True)
        return phases


def _longest(gradient: Array) -> Array:
    """The step that turns the steepest atom by π."""
    steepest = np.abs(gradient).max(axis=(-2, -1), keepdims=True)
    return np.pi * gradient / np.maximum(steepest, TINY)
