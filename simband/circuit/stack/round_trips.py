"""The passes of a wave through the stack, and their sum for a stack that reflects little."""

import numpy as np

from simband.arrays import Array
from simband.circuit.blocks import Block, onward, times
from simband.circuit.network import Paths, Reflecting

_ROUND_TRIP_LIMIT = 0.7  # on a bound for any phases; real trips then shrink about tenfold
_MAX_ROUND_TRIPS = 100  # 0.7¹⁰⁰ is rounding

Layers = Array | list[Array]


def by_layer(transmission: Array) -> Array:
    """[node, sample, layer, atom] → [layer, node, sample, 1, atom], which multiplies waves."""
    return transmission.transpose(2, 0, 1, 3)[:, :, :, None]


def one_pass(crossing: Block, transmission: Array, injected: Layers, backwards: bool) -> Array:
    """Carry what meets each layer through it and all that follow, to the waves that leave each.

    `injected` may stop after the first layer. Backward waves are kept last layer first, so that
    both directions share their code.
    """
    cross = times if backwards else onward
    transmission = transmission[::-1] if backwards else transmission
    leaving = np.empty((len(transmission), *injected[0].shape), injected[0].dtype)
    np.multiply(transmission[0], injected[0], out=leaving[0])
    for layer in range(1, len(leaving)):
        arriving = cross(leaving[layer - 1], crossing)
        if layer < len(injected):
            arriving += injected[layer]
        np.multiply(transmission[layer], arriving, out=leaving[layer])
    return leaving


class Trips:
    """Half a round trip at a time: reflect what leaves each layer, and pass it the other way."""

    def __init__(self, paths: Paths, transmission: Array) -> None:
        self._paths = paths
        self._transmission = by_layer(transmission)

    def first(self, injected: Layers) -> Array:
        return one_pass(self._paths.crossing, self._transmission, injected, backwards=False)

    def last(self, injected: Layers) -> Array:
        return one_pass(self._paths.crossing, self._transmission, injected, backwards=True)

    def back(self, forward: Array, injected: Array | None = None) -> Array:
        return self.last(self._reflect(forward, self._paths.output_reflection, injected))

    def forth(self, backward: Array, injected: Array | None = None) -> Array:
        return self.first(self._reflect(backward, self._paths.input_reflection, injected))

    def _reflect(self, leaving: Array, inner: Block, injected: Array | None) -> Layers:
        arriving = [times(leaving[-1], self._paths.outer_reflection)]
        arriving += [times(waves, inner) for waves in leaving[-2::-1]]
        return arriving if injected is None else injected + arriving


def converges_fast(network: Reflecting, layers: int) -> bool:
    """Whether each round trip shrinks the wave enough, whatever the phases are."""
    # A column's norm is a cheap lower bound on the matrix norm.
    if np.linalg.norm(network.outer_reflection[:, 0], axis=-1).max() ** 2 > _ROUND_TRIP_LIMIT:
        return False
    blocks = (getattr(network, name) for name in Paths._fields)
    crossing, *reflections = (np.linalg.norm(block, 2, axis=(-2, -1)).max() for block in blocks)
    one_way = max(reflections) * np.sum(crossing ** np.arange(layers))
    return bool(one_way**2 <= _ROUND_TRIP_LIMIT)


class BouncedStack:
    """Sums round trips until the latest one adds less than `tolerance` at both ends."""

    def __init__(self, network: Reflecting, transmission: Array, tolerance: float) -> None:
        self._trips = Trips(network.paths, transmission)
        self._tolerance = tolerance

    def solve(self, sources: Array) -> Array:
        waves = np.empty_like(sources)
        forward_sum, backward_sum = waves[1::2], waves[-2::-2]
        forward_sum[:] = forward = self._trips.first(sources[::2])
        backward_sum[:] = backward = self._trips.back(forward, sources[::-2])
        for _ in range(_MAX_ROUND_TRIPS):
            forward = self._trips.forth(backward)
            backward = self._trips.back(forward)
            forward_sum += forward
            backward_sum += backward
            if self._is_small(forward, forward_sum) and self._is_small(backward, backward_sum):
                break
        return waves

    def _is_small(self, latest: Array, total: Array) -> bool:
        added, reached = np.vdot(latest[-1], latest[-1]), np.vdot(total[-1], total[-1])
        return bool(added.real <= self._tolerance**2 * reached.real)
