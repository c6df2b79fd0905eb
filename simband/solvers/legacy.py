"""What only the models of earlier releases need."""

from collections.abc import Iterable, Mapping

import numpy as np

from simband.arrays import Array
from simband.objective.objective import Objective
from simband.solvers.phasor_step import Sinusoids, State, looked_ahead, phasor_step
from simband.solvers.solver import Parameters


def is_format_1_phasor(parameters: Parameters) -> bool:
    """Whether these are of a `phasor` model in format 1, which has no polishing."""
    return "gain" in parameters and "polishing" not in parameters


def format_1_phasor(
    objective: Objective, phases: Array, schedule: Iterable[Mapping[str, Array]]
) -> Array:
    """Such a model follows its schedule to the end, and keeps no best."""
    state = State(phases, np.zeros_like(phases))
    for weights in schedule:
        rounds = None if objective.allocation is None else 1
        point = objective.allocate(looked_ahead(state, weights), rounds)
        state = phasor_step(state, weights, Sinusoids.at(point, weights["balance"]))
    return state.phases
