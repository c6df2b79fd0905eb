"""A stack that reflects little or nothing: follow the wave to and fro, with no factorisation."""

import numpy as np

from simband.circuit.arrays import Array, transposed
from simband.circuit.network import Network
from simband.circuit.stack.lu import times

_ROUND_TRIP_LIMIT = 0.7  # on a bound for any phases; real trips then shrink about tenfold
_MAX_ROUND_TRIPS = 100  # 0.7¹⁰⁰ is rounding


def converges_fast(network: Network, layers: int) -> bool:
    """Whether each round trip shrinks the wave enough, whatever the phases are."""
    # A column's norm is a cheap lower bound on the matrix norm.
    if np.linalg.norm(network.outer_reflection[:, 0], axis=-1).max() ** 2 > _ROUND_TRIP_LIMIT:
        return False
    *reflections, crossing = (
        np.linalg.norm(block, 2, axis=(-2, -1)).max()
        for block in (*network.reflections, network.crossing)
    )
    one_way = max(reflections) * np.sum(crossing ** np.arange(layers))
    return bool(one_way**2 <= _ROUND_TRIP_LIMIT)


class BouncedStack:
    """Sums round trips until the latest one adds less than `tolerance` at both ends."""

    def __init__(self, network: Network, transmission: Array, tolerance: float) -> None:
        self._network = network
        self._transmission = transmission.swapaxes(0, 1)[:, :, None, :]
        self._tolerance = tolerance

    def solve(self, sources: Array) -> Array:
        network = self._network
        waves = np.empty_like(sources)
        # Backward waves are kept last layer first, so that both directions share their code.
        forward_sum, backward_sum = waves[1::2], waves[-2::-2]
        forward_sum[:] = forward = self._pass(sources[::2], backwards=False)
        injected = sources[::-2]
        if network.is_one_way:
            backward_sum[:] = self._pass(injected, backwards=True)
            return waves
        injected = injected + self._reflect(forward, network.output_reflection)
        backward_sum[:] = backward = self._pass(injected, backwards=True)
        for _ in range(_MAX_ROUND_TRIPS):
            forward = self._pass(self._reflect(backward, network.input_reflection), backwards=False)
            backward = self._pass(self._reflect(forward, network.output_reflection), backwards=True)
            forward_sum += forward
            backward_sum += backward
            if self._is_small(forward, forward_sum) and self._is_small(backward, backward_sum):
                break
        return waves

    def _pass(self, injected: Array, backwards: bool) -> Array:
        """Carry what meets each layer through it and through all that follow."""
        crossing = self._network.crossing if backwards else transposed(self._network.crossing)
        transmission = self._transmission[::-1] if backwards else self._transmission
        leaving = np.empty(injected.shape, complex)
        np.multiply(transmission[0], injected[0], out=leaving[0])
        for layer in range(1, len(leaving)):
            arriving = times(leaving[layer - 1], crossing)
            arriving += injected[layer]
            np.multiply(transmission[layer], arriving, out=leaving[layer])
        return leaving

    def _reflect(self, leaving: Array, inner_reflection: Array) -> Array:
        """What comes straight back to each layer, in the order of the opposite direction."""
        rows = leaving.reshape(*leaving.shape[:2], -1, leaving.shape[-1])
        reflected = np.empty_like(rows)
        np.matmul(rows[:-1], inner_reflection, out=reflected[:-1])
        np.matmul(rows[-1], self._network.outer_reflection, out=reflected[-1])
        return reflected.reshape(leaving.shape)[::-1]

    def _is_small(self, latest: Array, total: Array) -> bool:
        added, reached = np.vdot(latest[-1], latest[-1]), np.vdot(total[-1], total[-1])
        return bool(added.real <= self._tolerance**2 * reached.real)
