"""L-BFGS for a batch of channels, scaled by each atom's sinusoid: one evaluation a step."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from simband.arrays import Array
from simband.objective.point import Point
from simband.solvers.phasor.step import Sinusoids

_MEMORY = 20
_DAMPING = 0.1
_LONGEST_TURN = 1.0  # rad
_CONVERGED = 1e-200  # a channel at its peak takes ever shorter steps while its batch goes on
_PATIENCE, _STALLED = 10, 5e-4  # so many steps must gain this share of the rate


def quasi_newton_steps(
    point_at: Callable[[Array], Point], phases: Array, gain: Array | float
) -> Iterator[None]:
    """Pauses after each evaluation, and ends when the rate stalls. `point_at` keeps the best.

    There is no line search. A step that loses is undone and halves the next, but still tells of
    the curvature. `gain` scales the first step.
    """
    rate, slope, softness = _measured(point_at(phases))
    pairs: deque[tuple[Array, Array, Array]] = deque(maxlen=_MEMORY)
    scale, trust, rates = gain + np.zeros_like(rate), np.ones_like(rate), [rate]
    while len(rates) <= _PATIENCE or np.sum(rate - rates[-1 - _PATIENCE]) > _STALLED * np.sum(
        np.abs(rate)
    ):
        step = _newton_step(slope, scale * softness, pairs)
        step *= trust / np.maximum(
            1, np.abs(step).max(axis=(-2, -1), keepdims=True) / _LONGEST_TURN
        )
        yield
        new_rate, new_slope, new_softness = _measured(point_at(phases + step))
        change = slope - new_slope
        bend, spread = _dot(step, change), _dot(change, softness * change)
        is_concave = bend > 1e-10 * np.sqrt(_dot(step, step) * _dot(change, change))
        is_concave &= np.minimum(bend, spread) > _CONVERGED
        pairs.append((step, change, is_concave / np.where(is_concave, bend, 1)))
        scale = np.where(is_concave, bend / np.where(is_concave, spread, 1), scale)
        gains = new_rate >= rate
        phases, rate = phases + gains * step, np.maximum(rate, new_rate)
        slope, softness = np.where(gains, new_slope, slope), np.where(gains, new_softness, softness)
        trust = np.where(gains, np.minimum(1, 2 * trust), trust / 2)
        rates.append(rate)
    yield


def _measured(point: Point) -> tuple[Array, Array, Array]:
    sinusoids = Sinusoids.at(point)
    softness = 1 / np.maximum(sinusoids.damped_bend(_DAMPING), 1e-150)
    return np.asarray(point.rate)[..., None, None], sinusoids.slope, softness


def _newton_step(slope: Array, softness: Array, pairs: deque[tuple[Array, Array, Array]]) -> Array:
    """The two-loop recursion (Nocedal, 1980)."""
    direction, shares = slope.copy(), []
    for step, change, weight in reversed(pairs):
        shares.append(weight * _dot(step, direction))
        direction -= shares[-1] * change
    direction *= softness
    for (step, change, weight), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - weight * _dot(change, direction)) * step
    return direction


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("...la,...la->...", one, other)[..., None, None]
