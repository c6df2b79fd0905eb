"""From continuous phases to the grid of a b-bit device."""

import numpy as np

from simband.circuit.arrays import Array
from simband.link.objective import Objective
from simband.solvers.phasor import balanced_phasors, towards_peak

_BATCHES = 24
_GAIN, _DAMPING = 0.4, 0.1


def nearest_on_grid(phases: Array, bits: int) -> Array:
    spacing = 2 * np.pi / 2**bits
    return np.mod(np.round(phases / spacing), 2**bits) * spacing


def refined_on_grid(objective: Objective, phases: Array, bits: int) -> Array:
    """Round a batch of atoms at a time, and let the free ones make up for them.

    Phases are [sample, layer, atom]. A channel keeps plain rounding where that is better.
    """
    plain, last_held = nearest_on_grid(phases, bits), objective.held
    if np.allclose(np.exp(1j * plain), np.exp(1j * phases), rtol=0, atol=1e-12):
        return plain  # the solver's own choice among the grid's points stands
    plain_rate, plain_held = objective.allocate(plain).rate, objective.held
    objective.held = last_held

    free = np.ones(phases.shape, bool)
    for batch in range(1, _BATCHES):
        rounded = nearest_on_grid(phases, bits)
        distance = np.where(free, np.abs(np.angle(np.exp(1j * (phases - rounded)))), -1)
        free = distance.argsort(axis=-1).argsort(axis=-1) >= phases.shape[-1] * batch / _BATCHES
        phases = np.where(free, phases, rounded)
        turn = towards_peak(balanced_phasors(objective, 0.0, phases), _DAMPING)
        phases = phases + _GAIN * free * turn

    refined = nearest_on_grid(phases, bits)
    is_worse = objective.allocate(refined).rate < plain_rate
    assert objective.held is not None and plain_held is not None
    refined[is_worse], objective.held[is_worse] = plain[is_worse], plain_held[is_worse]
    return refined
