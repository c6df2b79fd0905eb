"""GD at its best fixed step."""

from dataclasses import replace
from functools import cache

import numpy as np

from simband.channel import estimated_rows
from simband.channel.samples import Channels
from simband.objective.memory import batch_size
from simband.objective.objective import Objective
from simband.solvers.gd import Gd
from simband.solvers.gradient_scale import gradient_scale
from simband.solvers.solver import Parameters, objective_for
from simband.solvers.starts import start_phases
from simband.system import System

_GRID = 2**0.25  # the ratio of neighbouring steps
_REACH = 40  # grid points each way: three decades


class GdTuned(Gd):
    """Gradient ascent with the fixed step that does best on the training channels."""

    label = "GD, best step"

    def step_cautions(self, system: System) -> list[str]:
        return []

    def fit(self, system: System, channels: Channels) -> Parameters:
        starts, size = start_phases(system, self, channels), batch_size(system)
        rows = estimated_rows(system, channels)

        def objective_from(first: int) -> Objective:
            return objective_for(self, system, rows[first : first + size])

        # Centre the grid on a step that turns phases by a fraction of a radian, in any unit.
        slope = np.sqrt(np.mean(objective_from(0).open(starts[:size]).gradient() ** 2))
        centre = 0.05 / (slope * gradient_scale(system, self)) if slope > 0 else 1.0

        def parameters(index: int) -> Parameters:
            return {"step": self._filled(centre * _GRID**index)}

        @cache
        def total_rate(index: int) -> float:
            solver, total = replace(self, parameters=parameters(index)), 0.0
            for first in range(0, len(channels), size):
                objective = objective_from(first)
                phases = solver.run(objective, starts[first : first + size])
                total += objective.allocate(phases).rate.sum()
            return total

        coarse = max(range(-_REACH, _REACH + 1, 4), key=total_rate)
        return parameters(max(range(coarse - 3, coarse + 4), key=total_rate))
