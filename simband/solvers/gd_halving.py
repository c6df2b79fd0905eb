"""The algorithm of An, Di Renzo, Debbah and Yuen, which most SIM papers compare with."""

import numpy as np

from simband.arrays import Array, chosen
from simband.objective.objective import Objective
from simband.solvers.best import Best
from simband.solvers.solver import Solver

_MAX_STEPS, _MAX_HALVINGS = 50, 20


class GdHalving(Solver):
    """An et al.'s gradient ascent: up to 50 steps, each halved until the rate rises."""

    label = "GD, halving"
    batched = True

    def run(self, objective: Objective, phases: Array) -> Array:
        best = Best()
        log = objective.evaluator.log
        point = objective.allocate(phases)
        best.offer(point.rate, phases, objective)
        step = _longest(point.gradient())
        steps = np.zeros(np.shape(point.rate), int)
        halvings = np.zeros_like(steps)
        while (going := (steps < _MAX_STEPS) & (halvings <= _MAX_HALVINGS)).any():
            log.count_only(going)
            trial = objective.allocate(phases + step)
            rose = best.offer(np.where(going, trial.rate, -np.inf), phases + step, objective)
            step = chosen(rose, _longest(trial.gradient()), step / 2) if rose.any() else step / 2
            phases = best.restore(objective)
            steps = steps + rose
            halvings = np.where(rose, 0, halvings + 1)
        log.count_only(True)
        return phases


def _longest(gradient: Array) -> Array:
    """The step that turns the steepest atom by π."""
    steepest = np.abs(gradient).max(axis=(-2, -1), keepdims=True)
    return np.pi * gradient / np.maximum(steepest, np.finfo(float).tiny)
