"""From continuous phases to those that the hardware can take."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from simband.arrays import Array, chosen
from simband.circuit.cells import PhaseLevels
from simband.circuit.cells.states import States
from simband.objective.objective import Objective
from simband.objective.point import Point
from simband.solvers.best import Best
from simband.solvers.feasibility import FeasibleDesigns
from simband.solvers.phasor_step import Sinusoids

_BATCHES = 24
_GAIN, _DAMPING = 0.4, 0.1
_SWITCHES, _SWITCH_ROUNDS = 24, 3  # evaluations, and the rounds of P1 at each


def refined_on_grid(objective: Objective, phases: Array, levels: PhaseLevels) -> Array:
    """Phases [sample, layer, atom] on the levels, and at least as good as the nearest ones."""
    plain = levels.nearest(phases)
    # The solver's own choice among the levels stands.
    if not np.allclose(np.exp(1j * plain), np.exp(1j * phases), rtol=0, atol=1e-12):
        best = Best()
        last = objective.allocation
        best.offer(_reported_value(objective, plain), plain, objective)
        objective.hold(last)
        refined = _rounded_in_batches(objective, phases, levels)
        best.offer(_reported_value(objective, refined), refined, objective)
        plain = best.restore(objective)
    switching = partial(_switching_steps, levels)
    states = objective.system.phase_levels.states  # none, if it designs for another cell
    # Rounding costs the targets some of their gain.
    designs = FeasibleDesigns(objective) if objective.goal.is_constrained else None
    if designs or (states and not states.fill_the_curve):
        best = Best()
        for _ in switching(objective, plain, best):
            pass
        plain = best.restore(objective)
    return designs.best_after_repair(plain, switching) if designs else plain


def _rounded_in_batches(objective: Objective, phases: Array, levels: PhaseLevels) -> Array:
    """Round a batch of atoms at a time, and let the free ones make up for them."""
    free = np.ones(phases.shape, bool)
    for batch in range(1, _BATCHES):
        rounded = levels.nearest(phases)
        distance = np.where(free, np.abs(np.angle(np.exp(1j * (phases - rounded)))), -1)
        free = distance.argsort(axis=-1).argsort(axis=-1) >= phases.shape[-1] * batch / _BATCHES
        phases = np.where(free, phases, rounded)
        turn = Sinusoids.at(_tracked(objective, phases)).towards_peak(_DAMPING)
        phases = phases + _GAIN * free * turn
    return levels.nearest(phases)


def _switching_steps(
    levels: PhaseLevels, objective: Objective, phases: Array, best: Best
) -> Iterator[None]:
    """Switch the atoms that promise most to their best levels, while that pays."""
    point = _tracked(objective, phases)
    best.offer(point.value, phases, objective)
    sensitivities = point.cell_sensitivities
    phasors = point.band_phasors
    shares = np.full((len(phases), 1, 1), 1 / phases.shape[1])  # of the atoms, to switch at once
    is_barred = np.zeros(phases.shape, bool)
    for _ in range(_SWITCHES):
        if states := objective.system.phase_levels.states:
            wanted, promise = _best_states(states, phases, sensitivities)
        else:
            wanted, promise = _best_levels(levels, phases, phasors.sum(axis=1))
        promise = ~is_barred * promise
        ranks = (-promise).reshape(len(phases), -1).argsort().argsort().reshape(phases.shape)
        is_promising = promise > 1e-9 * np.abs(best.value)[:, None, None]
        switched = (ranks < shares * phases[0].size) & is_promising
        trial = np.where(switched, wanted, phases)
        point = objective.allocate(trial, _SWITCH_ROUNDS)
        gains = best.offer(point.value, trial, objective)
        phases = best.restore(objective)
        sensitivities = chosen(gains, point.cell_sensitivities, sensitivities)
        phasors = chosen(gains, point.band_phasors, phasors)
        # An atom whose switch lost on its own is not tried again.
        is_barred |= switched & (~gains & (switched.sum(axis=(1, 2)) == 1))[:, None, None]
        shares = chosen(gains, shares, shares / 2)
        yield


def _best_levels(levels: PhaseLevels, phases: Array, phasors: Array) -> tuple[Array, Array]:
    """Each atom's level nearest to the peak of its sinusoid, and the gain that it promises."""
    wanted = levels.nearest(phases - np.angle(phasors))
    return wanted, (phasors * (np.exp(1j * (wanted - phases)) - 1)).real


def _best_states(states: States, phases: Array, sensitivities: Array) -> tuple[Array, Array]:
    """The phase of each atom's best state among all useful ones, and the gain that it promises.

    This reaches the states that are not on the solvers' curve, such as those of a dual-band cell
    that differ only in its second band.
    """
    passed = np.moveaxis(states.at_carriers[:, states.nearest(phases)], 0, 1)
    by_transmission = np.moveaxis(sensitivities / passed, 1, -1)
    values = (by_transmission @ states.at_carriers[:, states.useful]).real
    wanted = states.phases[states.useful[values.argmax(axis=-1)]]
    return wanted, values.max(axis=-1) - sensitivities.real.sum(axis=1)


def _reported_value(objective: Objective, phases: Array) -> Array:
    """The last P1 may drop users, and so prefer other phases than the search does."""
    return np.maximum(objective.allocate(phases).value, objective.reported_estimate(phases))


def _tracked(objective: Objective, phases: Array) -> Point:
    return objective.allocate(phases, None if objective.allocation is None else 1)
