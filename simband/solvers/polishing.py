"""L-BFGS for a batch of channels, scaled by each atom's sinusoid: one evaluation a step."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.objective.objective import Objective
from simband.solvers.best import Best
from simband.solvers.phasor_step import Sinusoids

_MEMORY = 20
_ROUNDS = 2  # of P1, at each evaluation
_DAMPING = 0.1
_LONGEST_TURN = 1.0  # rad
_CONVERGED = 1e-200  # a channel at its peak takes ever shorter steps while its batch goes on
_PATIENCE, _STALLED = 10, 5e-4  # so many steps must gain this share of the rate


class _Place(NamedTuple):
    """What one evaluation tells, each as [..., layer or 1, atom or 1]."""

    value: Array
    slope: Array
    softness: Array  # 1 over each atom's curvature


def polishing_steps(
    objective: Objective, phases: Array, best: Best, gain: Array | float
) -> Iterator[None]:
    """Offers each evaluation to `best` and then pauses. It ends when the value stalls.

    There is no line search. A step that loses is undone and halves the next, but still tells of
    the curvature. `gain` scales the first step.
    """

    def evaluated(phases: Array) -> _Place:
        point = objective.allocate(phases, _ROUNDS)
        best.offer(point.value, phases, objective)
        sinusoids = Sinusoids.at(point)
        softness = 1 / np.maximum(sinusoids.damped_bend(_DAMPING), 1e-150)
        return _Place(np.asarray(point.value)[..., None, None], sinusoids.slope, softness)

    here = evaluated(phases)
    values = [here.value]
    pairs: deque[tuple[Array, Array, Array]] = deque(maxlen=_MEMORY)
    scale = gain + np.zeros_like(here.value)
    trust = np.ones_like(here.value)
    while not _has_stalled(values):
        step = _newton_step(here.slope, scale * here.softness, pairs)
        longest = np.abs(step).max(axis=(-2, -1), keepdims=True)
        step *= trust / np.maximum(1, longest / _LONGEST_TURN)
        yield
        there = evaluated(phases + step)

        change = here.slope - there.slope
        bend = _dot(step, change)
        spread = _dot(change, here.softness * change)
        is_concave = bend > 1e-10 * np.sqrt(_dot(step, step) * _dot(change, change))
        is_concave &= np.minimum(bend, spread) > _CONVERGED
        pairs.append((step, change, is_concave / np.where(is_concave, bend, 1)))
        scale = np.where(is_concave, bend / np.where(is_concave, spread, 1), scale)

        gains = there.value >= here.value
        phases = phases + gains * step
        here = _Place(*(np.where(gains, new, old) for new, old in zip(there, here, strict=True)))
        trust = np.where(gains, np.minimum(1, 2 * trust), trust / 2)
        values.append(here.value)
    yield


def _has_stalled(values: list[Array]) -> bool:
    if len(values) <= _PATIENCE:
        return False
    gained = np.sum(values[-1] - values[-1 - _PATIENCE])
    return not gained > _STALLED * np.sum(np.abs(values[-1]))


def _newton_step(slope: Array, softness: Array, pairs: deque[tuple[Array, Array, Array]]) -> Array:
    """The two-loop recursion (Nocedal, 1980)."""
    direction = slope.copy()
    shares = []
    for step, change, weight in reversed(pairs):
        shares.append(weight * _dot(step, direction))
        direction -= shares[-1] * change
    direction *= softness
    for (step, change, weight), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - weight * _dot(change, direction)) * step
    return direction


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("...la,...la->...", one, other)[..., None, None]
