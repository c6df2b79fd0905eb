"""Training the phasor solver: a search over a smooth schedule, judged by the final rate.

Small gains with much momentum pay off only many stages later. Blockwise backpropagation cannot
see that far, and full backpropagation drowns in chaos. Finite differences over a few knots can.
"""

from dataclasses import replace

import numpy as np

from simband.arrays import Array
from simband.solvers.phasor import Phasor
from simband.solvers.solver import objective_for
from simband.system import System
from simband.training.backprop import Batch
from simband.training.recipe import Training

_SPREAD = 0.25  # of the trial changes to the knots, which are logarithms
_JUDGED_AFTER = 30  # steps; the knots end before, and what follows is only polishing


class ScheduleSearch:
    """Each channel runs twice, with a random change of the knots and with its opposite."""

    learning_rate = 0.03
    decays = True

    def __init__(
        self, solver: Phasor, system: System, training: Training, generator: np.random.Generator
    ) -> None:
        self._solver = solver
        self._system = system
        self._generator = generator
        self._shape = solver.initial_knots().shape

    def initial_values(self) -> Array:
        return self._solver.initial_knots().reshape(1, -1)

    def solver_with(self, values: Array) -> Phasor:
        return replace(self._solver, parameters=self._solver.schedule(values.reshape(self._shape)))

    def gradients(self, values: Array, batch: Batch) -> tuple[Array, Array]:
        changes = self._generator.standard_normal((len(batch.starts), *values.shape))
        trials = values + _SPREAD * np.concatenate([changes, -changes])
        steps = min(self._solver.stages * self._solver.outer, _JUDGED_AFTER)
        solver = replace(self._solver, stages=steps, outer=1)
        solver = replace(solver, parameters=solver.schedule(trials.reshape(-1, *self._shape)))
        twice = np.tile(np.arange(len(changes)), 2)
        objective = objective_for(solver, self._system, batch.rows[twice])
        phases = solver.run(objective, batch.starts[twice])
        up, down = objective.allocate(phases).value.reshape(2, -1)
        return (up + down) / 2, changes * ((up - down) / (2 * _SPREAD))[:, None, None]
