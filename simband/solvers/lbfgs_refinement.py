"""L-BFGS for a batch of channels, scaled by each atom's sinusoid: one evaluation a step."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.objective.problem import Problem
from simband.solvers.phasor_step import Sinusoids
from simband.solvers.search import SearchState, iterate

_MEMORY = 20
_ROUNDS = 2  # of P1, at each evaluation
_DAMPING = 0.1
_LONGEST_TURN = 1.0  # rad
_CONVERGED = 1e-200  # a channel at its peak takes ever shorter steps while its batch goes on


class _Iterate(NamedTuple):
    """What one evaluation tells, each as [..., layer or 1, atom or 1]."""

    value: Array
    gradient: Array
    inverse_diagonal_hessian: Array  # 1 over each atom's curvature


class _Pair(NamedTuple):
    """L-BFGS's s, y and ρ = 1/(s·y). Where the value was not concave along s, ρ is 0."""

    step: Array
    change: Array
    weight: Array


class _Memory(NamedTuple):
    here: _Iterate
    pairs: tuple[_Pair, ...]
    scale: Array  # of the first guess at the inverse Hessian
    trust: Array  # the share of the step that is taken


def refined_by_lbfgs(
    problem: Problem, state: SearchState, gain: Array | float, steps: int
) -> SearchState:
    """Climb from the state's phases for so many `steps`. `gain` scales the first step.

    There is no line search. A step that loses is undone and halves the next, but still tells of
    the curvature.
    """
    return iterate(partial(_step, problem, gain), state, steps)


def _step(problem: Problem, gain: Array | float, state: SearchState, index: int) -> SearchState:
    """Try the quasi-Newton step, keep it where it gains, and store its curvature pair."""
    if index == 0:
        state, here = _evaluated(problem, state, state.phases)
        scale = gain + np.zeros_like(here.value)
        return replace(state, memory=_Memory(here, (), scale, np.ones_like(scale)))
    here, pairs, scale, trust = state.memory
    step = _newton_step(here.gradient, scale * here.inverse_diagonal_hessian, pairs)
    longest = np.abs(step).max(axis=(-2, -1), keepdims=True)
    step *= trust / np.maximum(1, longest / _LONGEST_TURN)
    state, there = _evaluated(problem, state, state.phases + step)

    change = here.gradient - there.gradient
    curvature = _dot(step, change)
    spread = _dot(change, here.inverse_diagonal_hessian * change)
    is_concave = curvature > 1e-10 * np.sqrt(_dot(step, step) * _dot(change, change))
    is_concave &= np.minimum(curvature, spread) > _CONVERGED
    pair = _Pair(step, change, is_concave / np.where(is_concave, curvature, 1))

    gains = there.value >= here.value
    here = _Iterate(*(np.where(gains, new, old) for new, old in zip(there, here, strict=True)))
    memory = _Memory(
        here,
        pairs=(*pairs, pair)[-_MEMORY:],
        scale=np.where(is_concave, curvature / np.where(is_concave, spread, 1), scale),
        trust=np.where(gains, np.minimum(1, 2 * trust), trust / 2),
    )
    return replace(state, phases=state.phases + gains * step, memory=memory)


def _evaluated(problem: Problem, state: SearchState, phases: Array) -> tuple[SearchState, _Iterate]:
    """P1 follows to these phases, and they compete for the best design."""
    point = problem.refined(phases, state.held.allocation, _ROUNDS)
    held = state.held._replace(allocation=point.allocation)
    best = state.best.after(point.value, phases, point.allocation)
    sinusoids = Sinusoids.at(point)
    inverse = 1 / np.maximum(sinusoids.damped_curvature(_DAMPING), 1e-150)
    value = np.asarray(point.value)[..., None, None]
    return replace(state, held=held, best=best), _Iterate(value, sinusoids.gradient, inverse)


def _newton_step(gradient: Array, inverse_diagonal: Array, pairs: tuple[_Pair, ...]) -> Array:
    """The two-loop recursion (Nocedal, 1980)."""
    direction = gradient.copy()
    shares = []
    for step, change, weight in reversed(pairs):
        shares.append(weight * _dot(step, direction))
        direction -= shares[-1] * change
    direction *= inverse_diagonal
    for (step, change, weight), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - weight * _dot(change, direction)) * step
    return direction


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("...la,...la->...", one, other)[..., None, None]
