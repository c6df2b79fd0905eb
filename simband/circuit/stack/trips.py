"""The passes of a wave through the stack, and its reflections between them."""

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.blocks import onward, times
from simband.circuit.network import Network, Reflecting


def by_layer(transmission: Array) -> Array:
    """[node, sample, layer, atom] → [layer, node, sample, 1, atom], which multiplies waves."""
    return transmission.transpose(2, 0, 1, 3)[:, :, :, None]


def one_pass(network: Network, transmission: Array, injected: Array, backwards: bool) -> Array:
    """Carry what meets each layer through it and all that follow, to the waves that leave each.

    `injected` may stop after the first layer. Backward waves are kept last layer first, so that
    both directions share their code.
    """
    cross = times if backwards else onward
    transmission = transmission[::-1] if backwards else transmission
    leaving = np.empty((len(transmission), *injected.shape[1:]), injected.dtype)
    np.multiply(transmission[0], injected[0], out=leaving[0])
    for layer in range(1, len(leaving)):
        arriving = cross(leaving[layer - 1], network.crossing)
        if layer < len(injected):
            arriving += injected[layer]
        np.multiply(transmission[layer], arriving, out=leaving[layer])
    return leaving


class Trips:
    """Half a round trip at a time: reflect what leaves each layer, and pass it the other way."""

    def __init__(self, network: Reflecting, transmission: Array) -> None:
        self._network, self._transmission = network, by_layer(transmission)

    def first(self, injected: Array) -> Array:
        return one_pass(self._network, self._transmission, injected, backwards=False)

    def last(self, injected: Array) -> Array:
        return one_pass(self._network, self._transmission, injected, backwards=True)

    def back(self, forward: Array, injected: Array | None = None) -> Array:
        return self.last(self._reflect(forward, self._network.output_reflection, injected))

    def forth(self, backward: Array, injected: Array | None = None) -> Array:
        return self.first(self._reflect(backward, self._network.input_reflection, injected))

    def _reflect(self, leaving: Array, inner_reflection: Array, injected: Array | None) -> Array:
        rows = leaving.reshape(*leaving.shape[:2], -1, leaving.shape[-1])
        reflected = np.empty(rows.shape, rows.dtype)
        np.matmul(rows[:-1], inner_reflection, out=reflected[:-1])
        np.matmul(rows[-1], self._network.outer_reflection, out=reflected[-1])
        arriving = reflected.reshape(leaving.shape)[::-1]
        return arriving if injected is None else arriving + injected
