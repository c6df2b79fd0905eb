"""Training the phasor solver: a search over a smooth schedule, judged by the final rate.

Small gains with much momentum pay off only many stages later. Blockwise backpropagation cannot
see that far, and full backpropagation drowns in chaos. Finite differences over a few knots can.
"""

from dataclasses import replace

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.field import TRAINING_TOLERANCE
from simband.circuit.system import System
from simband.link.objective import Objective
from simband.solvers.phasor import Phasor
from simband.solvers.solver import Parameters

_SPREAD = 0.25  # of the trial changes to the knots, which are logarithms


class ScheduleSearch:
    """Each channel runs twice, with a random change of the knots and with its opposite."""

    learning_rate, decays = 0.03, True

    def __init__(self, solver: Phasor, generator: np.random.Generator) -> None:
        self._solver, self._generator = solver, generator
        self._shape = solver.initial_knots().shape

    def initial_values(self) -> Array:
        return self._solver.initial_knots().reshape(1, -1)

    def parameters(self, values: Array) -> Parameters:
        return self._solver.schedule(values.reshape(self._shape))

    def gradients(
        self, values: Array, system: System, fading: Array, starts: Array
    ) -> tuple[Array, Array]:
        changes = self._generator.standard_normal((len(fading), *values.shape))
        trials = values + _SPREAD * np.concatenate([changes, -changes])
        schedules = self._solver.schedule(trials.reshape(-1, *self._shape))
        solver = replace(self._solver, parameters=schedules)
        objective = Objective(
            system,
            np.concatenate([fading] * 2),
            precoding=solver.precoding,
            tolerance=TRAINING_TOLERANCE,
        )
        phases = solver.run(objective, np.concatenate([starts] * 2))
        up, down = objective.allocate(phases).rate.reshape(2, -1)
        return (up + down) / 2, changes * ((up - down) / (2 * _SPREAD))[:, None, None]
