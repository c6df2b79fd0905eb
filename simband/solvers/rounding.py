"""From continuous phases to those that the hardware can take."""

import numpy as np

from simband.arrays import Array, chosen
from simband.circuit.cells.atoms import nearest_phases, states_of
from simband.circuit.cells.states import States
from simband.objective.objective import Objective
from simband.solvers.phasor.step import Sinusoids
from simband.system import System

_BATCHES = 24
_SWITCHES, _SWITCH_ROUNDS = 24, 3  # evaluations, and the rounds of P1 at each
_GAIN, _DAMPING = 0.4, 0.1


def refined_on_grid(objective: Objective, phases: Array, system: System) -> Array:
    """Round a batch of atoms at a time, and let the free ones make up for them.

    Phases are [sample, layer, atom]. A channel keeps plain rounding where that is better.
    """
    phases, states = _rounded_in_batches(objective, phases, system), states_of(system)
    is_as_designed = objective.system.cell == system.cell
    if states and len(states.useful) > len(states.on_curve) and is_as_designed:
        return _with_better_states(objective, phases, states)
    return phases


def _with_better_states(objective: Objective, phases: Array, states: States) -> Array:
    """Switch atoms to the states that promise most, among all useful ones, while that pays.

    This reaches the states that are not on the solvers' curve, such as those of a dual-band cell
    that differ only in its second band.
    """
    point, held = objective.allocate(phases, None if objective.held is None else 1), objective.held
    rate, sensitivities = point.rate, point.cell_sensitivities
    shares = np.full((len(phases), 1, 1), 1 / phases.shape[1])  # of the atoms, to switch at once
    is_barred = np.zeros(phases.shape, bool)
    for _ in range(_SWITCHES):
        now = np.moveaxis(states.at_carriers[:, states.nearest(phases)], 0, 1)
        values = (
            np.moveaxis(sensitivities / now, 1, -1) @ states.at_carriers[:, states.useful]
        ).real
        promise = ~is_barred * (values.max(axis=-1) - sensitivities.real.sum(axis=1))
        ranks = (-promise).reshape(len(phases), -1).argsort().argsort().reshape(phases.shape)
        switched = (ranks < shares * phases[0].size) & (promise > 1e-9 * rate[:, None, None])
        trial = np.where(switched, states.phases[states.useful[values.argmax(axis=-1)]], phases)
        point = objective.allocate(trial, _SWITCH_ROUNDS)
        gains = point.rate > rate
        phases, rate = chosen(gains, trial, phases), chosen(gains, point.rate, rate)
        sensitivities = chosen(gains, point.cell_sensitivities, sensitivities)
        assert objective.held is not None and held is not None
        objective.held = held = chosen(gains, objective.held, held)
        # An atom whose switch lost on its own is not tried again.
        is_barred |= switched & (~gains & (switched.sum(axis=(1, 2)) == 1))[:, None, None]
        shares = chosen(gains, shares, shares / 2)
    return phases


def _rounded_in_batches(objective: Objective, phases: Array, system: System) -> Array:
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
