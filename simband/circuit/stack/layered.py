"""Block elimination, layer by layer: any stack, at a cost that is linear in its layers."""

from typing import NamedTuple

import numpy as np

from simband.arrays import Array, transposed
from simband.circuit.blocks import times
from simband.circuit.network import Reflecting
from simband.circuit.stack.lu import RowSolver


class _Layer(NamedTuple):
    transmission: Array  # t [node, sample, 1, atom]
    behind: Array  # W = t·R·t, the reflection of this layer and all before it, seen at its output
    ahead: Array  # S, the reflection that its output face meets
    ringing: RowSolver  # I − W·S, which sums the bounces between the two
    returned: Array | None  # what its output receives, for a wave that leaves the next input face


class LayeredStack:
    """Carries the reflection R of all earlier layers forward, and substitutes back.

    It inverts no scattering block, so a matched face does no harm. Waves are row vectors.
    """

    def __init__(self, network: Reflecting, transmission: Array, tolerance: float) -> None:
        self._crossing = network.crossing
        self._layers: list[_Layer] = []
        _, samples, layers, atoms = transmission.shape
        reflection = network.outer_reflection[:, None]
        for index in range(layers):
            is_last = index == layers - 1
            t = transmission[:, :, index, None, :]
            behind = reflection * (t * transposed(t))
            ahead = network.outer_reflection if is_last else network.output_reflection
            loop = times(behind, -ahead)
            loop.reshape(-1, atoms * atoms)[:, :: atoms + 1] += 1
            ringing = RowSolver(loop)
            returned = None
            if not is_last:
                returned = ringing.solve(np.repeat(network.crossing[:, None], samples, axis=1))
                reflection = times(returned @ behind, transposed(network.crossing))
                reflection += network.input_reflection[:, None]
            self._layers.append(_Layer(t, behind, ahead, ringing, returned))

    def solve(self, sources: Array) -> Array:
        # Forward: the waves in each layer if nothing came back from the next one.
        provisional = []
        arriving = sources[0]
        for index, layer in enumerate(self._layers):
            passed = layer.transmission * arriving
            received = layer.ringing.solve(sources[2 * index + 1] + times(passed, layer.ahead))
            provisional.append((passed, received))
            if layer.returned is not None:
                leaving = passed + received @ layer.behind
                arriving = sources[2 * index + 2] + times(leaving, transposed(self._crossing))

        waves = np.empty_like(sources)
        for index in reversed(range(len(self._layers))):
            layer, (passed, received) = self._layers[index], provisional[index]
            if layer.returned is not None:
                received += waves[2 * index + 2] @ layer.returned
            waves[2 * index] = layer.transmission * received
            waves[2 * index + 1] = passed + received @ layer.behind
        return waves
