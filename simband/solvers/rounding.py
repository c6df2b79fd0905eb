"""From continuous phases to those that the hardware can take."""

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.atoms import nearest_phases
from simband.circuit.system import System
from simband.link.objective import Objective
from simband.solvers.turning import Sinusoids

_BATCHES = 24
_GAIN, _DAMPING = 0.4, 0.1


def refined_on_grid(objective: Objective, phases: Array, system: System) -> Array:
    """Round a batch of atoms at a time, and let the free ones make up for them.

    Phases are [sample, layer, atom]. A channel keeps plain rounding where that is better.
    """
    plain, last_held = nearest_phases(system, phases), objective.held
    if np.allclose(np.exp(1j * plain), np.exp(1j * phases), rtol=0, atol=1e-12):
        return plain  # the solver's own choice among the grid's points stands
    plain_rate, plain_held = objective.allocate(plain).rate, objective.held
    objective.held = last_held

    free = np.ones(phases.shape, bool)
    for batch in range(1, _BATCHES):
        rounded = nearest_phases(system, phases)
        distance = np.where(free, np.abs(np.angle(np.exp(1j * (phases - rounded)))), -1)
        free = distance.argsort(axis=-1).argsort(axis=-1) >= phases.shape[-1] * batch / _BATCHES
        phases = np.where(free, phases, rounded)
        point = objective.allocate(phases, None if objective.held is None else 1)
        turn = Sinusoids.at(point).towards_peak(_DAMPING)
        phases = phases + _GAIN * free * turn

    refined = nearest_phases(system, phases)
    is_worse = objective.allocate(refined).rate < plain_rate
    assert objective.held is not None and plain_held is not None
    refined[is_worse], objective.held[is_worse] = plain[is_worse], plain_held[is_worse]
    return refined
