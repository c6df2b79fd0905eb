"""From continuous phases to those that the hardware can take."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from simband.arrays import Array, chosen
from simband.circuit.cells import PhaseLevels
from simband.circuit.cells.states import States
from simband.objective.point import Point
from simband.objective.problem import Problem
from simband.objective.schedules import Held
from simband.solvers.feasibility import FeasibleDesigns
from simband.solvers.phasor_step import Sinusoids
from simband.solvers.search import Best, SearchState, iterate

_GROUPS = 24
_GAIN, _DAMPING = 0.4, 0.1
_SWITCHES, _SWITCH_ROUNDS = 24, 3  # evaluations, and the rounds of P1 at each


def refined_on_grid(
    problem: Problem, phases: Array, allocation: Array | None, levels: PhaseLevels
) -> tuple[Array, Array | None]:
    """Phases [sample, layer, atom] on the levels, no worse than the nearest, and P1's answer."""
    nearest = levels.nearest(phases)
    state = SearchState(nearest, Held(allocation))
    # The solver's own choice among the levels stands.
    if not np.allclose(np.exp(1j * nearest), np.exp(1j * phases), rtol=0, atol=1e-12):
        best = _offered(problem, Best(), nearest, allocation)
        best = _offered(problem, best, *_rounded_in_groups(problem, phases, allocation, levels))
        state = SearchState(best.phases, Held(best.allocation))
    switched = partial(_switched, levels)
    states = problem.system.phase_levels.states  # none, if it designs for another cell
    if problem.goal.is_constrained:  # rounding costs the targets some of their gain
        designs = FeasibleDesigns(problem)
        best = switched(designs.problem, state).best
        assert best.allocation is not None
        best = designs.best_after_repair(best.phases, best.allocation, switched)
        return best.phases, best.allocation
    if states and not states.fill_the_curve:
        state = switched(problem, state).from_best()
    return state.phases, state.held.allocation


def _rounded_in_groups(
    problem: Problem, phases: Array, allocation: Array | None, levels: PhaseLevels
) -> tuple[Array, Array | None]:
    """Round a group of atoms at a time, and let the free ones make up for them."""
    free = np.ones(phases.shape, bool)
    for group in range(1, _GROUPS):
        rounded = levels.nearest(phases)
        distance = np.where(free, np.abs(np.angle(np.exp(1j * (phases - rounded)))), -1)
        free = distance.argsort(axis=-1).argsort(axis=-1) >= phases.shape[-1] * group / _GROUPS
        phases = np.where(free, phases, rounded)
        point = _tracked(problem, phases, allocation)
        allocation = point.allocation
        phases = phases + _GAIN * free * Sinusoids.at(point).towards_peak(_DAMPING)
    return levels.nearest(phases), allocation


class _Switching(NamedTuple):
    """The memory of `_switched`. The first two are those of the best phases."""

    sensitivities: Array
    phasors: Array
    shares: Array  # of the atoms, to switch at once
    is_barred: Array  # the atoms whose switch has lost on its own


def _switched(levels: PhaseLevels, problem: Problem, state: SearchState) -> SearchState:
    """Switch the atoms with the highest predicted gains to their best levels, while that pays."""
    states = problem.system.phase_levels.states

    def step(state: SearchState, index: int) -> SearchState:
        phases = state.phases
        if index == 0:
            point = _tracked(problem, phases, state.held.allocation)
            shares = np.full((len(phases), 1, 1), 1 / phases.shape[1])
            is_barred = np.zeros(phases.shape, bool)
            memory = _Switching(point.cell_sensitivities, point.band_phasors, shares, is_barred)
            best = state.best.after(point.value, phases, point.allocation)
            return replace(state, best=best, memory=memory).from_best()
        sensitivities, phasors, shares, is_barred = state.memory
        if states:
            wanted, predicted = _best_states(states, phases, sensitivities)
        else:
            wanted, predicted = _best_levels(levels, phases, phasors.sum(axis=1))
        predicted = ~is_barred * predicted
        ranks = (-predicted).reshape(len(phases), -1).argsort().argsort().reshape(phases.shape)
        may_gain = predicted > 1e-9 * np.abs(state.best.value)[:, None, None]
        is_switched = (ranks < shares * phases[0].size) & may_gain
        trial = np.where(is_switched, wanted, phases)
        point = problem.refined(trial, state.held.allocation, _SWITCH_ROUNDS)
        best = state.best.after(point.value, trial, point.allocation)
        gains = best.has_gained
        lost_alone = ~gains & (is_switched.sum(axis=(1, 2)) == 1)
        memory = _Switching(
            chosen(gains, point.cell_sensitivities, sensitivities),
            chosen(gains, point.band_phasors, phasors),
            chosen(gains, shares, shares / 2),
            is_barred | (is_switched & lost_alone[:, None, None]),
        )
        return replace(state, best=best, memory=memory).from_best()

    return iterate(step, state, 1 + _SWITCHES)


def _best_levels(levels: PhaseLevels, phases: Array, phasors: Array) -> tuple[Array, Array]:
    """Each atom's level nearest to the peak of its sinusoid, and its predicted gain."""
    wanted = levels.nearest(phases - np.angle(phasors))
    return wanted, (phasors * (np.exp(1j * (wanted - phases)) - 1)).real


def _best_states(states: States, phases: Array, sensitivities: Array) -> tuple[Array, Array]:
    """The phase of each atom's best state among all useful ones, and its predicted gain.

    This reaches the states that are not on the solvers' curve, such as those of a dual-band cell
    that differ only in its second band.
    """
    passed = np.moveaxis(states.at_carriers[:, states.nearest(phases)], 0, 1)
    by_transmission = np.moveaxis(sensitivities / passed, 1, -1)
    values = (by_transmission @ states.at_carriers[:, states.useful]).real
    wanted = states.phases[states.useful[values.argmax(axis=-1)]]
    return wanted, values.max(axis=-1) - sensitivities.real.sum(axis=1)


def _offered(problem: Problem, best: Best, phases: Array, last: Array | None) -> Best:
    """By the value after the last P1, which may drop users and so prefer other phases."""
    point = problem.solved(phases, last)
    value = np.maximum(point.value, problem.reported_estimate(phases))
    return best.after(value, phases, point.allocation)


def _tracked(problem: Problem, phases: Array, last: Array | None) -> Point:
    return problem.solved(phases) if last is None else problem.refined(phases, last, 1)
