"""The passes of a wave through the stack, and its reflections between them."""

import numpy as np

from simband.arrays import Array
from simband.circuit.blocks import Block, onward, times
from simband.circuit.network import Paths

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
        self._paths, self._transmission = paths, by_layer(transmission)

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
