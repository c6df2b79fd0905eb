"""The algorithm of An, Di Renzo, Debbah and Yuen, which most SIM papers compare with."""

import numpy as np

from simband.arrays import Array, chosen
from simband.objective.objective import Objective
from simband.solvers.solver import Solver

_MAX_STEPS, _MAX_HALVINGS = 50, 20


class GdHalving(Solver):
    """An et al.'s gradient ascent: up to 50 steps, each halved until the rate rises."""

    label = "GD, halving"
    batched = True

    def run(self, objective: Objective, phases: Array) -> Array:
        point = objective.allocate(phases)
        rate, step, held = point.rate, _longest(point.gradient()), objective.held
        steps, halvings = np.zeros((2, *np.shape(rate)), int)
        while (going := (steps < _MAX_STEPS) & (halvings <= _MAX_HALVINGS)).any():
            objective.finished[:] = ~going
            trial = objective.allocate(phases + step)
            rose = going & (trial.rate > rate)
            phases, rate = chosen(rose, phases + step, phases), chosen(rose, trial.rate, rate)
            step = chosen(rose, _longest(trial.gradient()), step / 2) if rose.any() else step / 2
            assert objective.held is not None and held is not None
            objective.held = held = chosen(rose, objective.held, held)
            steps, halvings = steps + rose, np.where(rose, 0, halvings + 1)
        objective.finished[:] = False
        return phases


def _longest(gradient: Array) -> Array:
    """The step that turns the steepest atom by π."""
    steepest = np.abs(gradient).max(axis=(-2, -1), keepdims=True)
    return np.pi * gradient / np.maximum(steepest, np.finfo(float).tiny)
