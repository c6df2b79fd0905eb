"""Training with no settings: backpropagation, and then evolution, in turn while that pays.

Neither wins everywhere. Backpropagation leads where single stages need values of their own, and is
the only way for thousands of weights. Evolution leads on long unrolls, where the exact gradient is
chaotic and a cut one rewards greed.
"""

import contextlib
from typing import Any

import numpy as np

from simband.errors import NoDerivative, warn
from simband.solvers.staged import StagedSolver
from simband.system import System
from simband.training.evolution import Evolution
from simband.training.gradient_ascent import Backpropagation, without_gradient
from simband.training.model import TrainingStopped
from simband.training.run import TrainingRun
from simband.training.trainer import Coordinates, Trainer, has_network, is_network, is_users

# Each turn's share of the epochs. Backpropagation has the first turn.
_SHARES = (0.2, 0.8)
_NETWORK_SHARES = (0.25, 0.5, 0.25)


class Auto(Trainer):
    def recipe(self, solver: StagedSolver, system: System) -> dict[str, Any]:
        recipe = Evolution().recipe(solver, system)
        recipe |= {"backprop": "blockwise", "decay": "linear", "learning_rate": 5e-2, "batch": 4}
        if has_network(solver, system):
            recipe |= {"epochs": 200, "cut_every": 1, "learning_rate": 3e-3}
        return recipe

    def train(self, run: TrainingRun, coordinates: Coordinates, epochs: int) -> None:
        try:
            rigid = without_gradient(run, coordinates)
        except NoDerivative as error:
            if is_users(run.solver):
                warn(f"{error}. It is trained by evolution alone, which needs no derivative")
            rigid = list(coordinates)
        smooth = {name: each for name, each in coordinates.items() if name not in rigid}
        if not smooth:
            Evolution().train(run, coordinates, epochs)
            return
        # Evolution would only add noise to weights that have a gradient.
        few = {x: each for x, each in coordinates.items() if x in rigid or not is_network(run, x)}
        if not few:
            Backpropagation().train(run, smooth, epochs)
            return
        shares = _NETWORK_SHARES if has_network(run.solver, run.system) else _SHARES
        for turn, end in enumerate(np.ceil(epochs * np.cumsum(shares) - 1e-9).astype(int)):
            if end == run.epoch:
                continue
            if turn % 2:
                Evolution().train(run, few, end - run.epoch)
            else:
                with contextlib.suppress(TrainingStopped, NoDerivative):  # evolution goes on
                    Backpropagation().train(run, smooth, end - run.epoch)
