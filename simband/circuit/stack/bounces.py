"""A stack that reflects little: follow the wave to and fro, with no factorisation."""

import numpy as np

from simband.arrays import Array
from simband.circuit.network import Reflecting
from simband.circuit.stack.trips import Trips

_ROUND_TRIP_LIMIT = 0.7  # on a bound for any phases; real trips then shrink about tenfold
_MAX_ROUND_TRIPS = 100  # 0.7¹⁰⁰ is rounding


def converges_fast(network: Reflecting, layers: int) -> bool:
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

    def __init__(self, network: Reflecting, transmission: Array, tolerance: float) -> None:
        self._trips, self._tolerance = Trips(network.paths, transmission), tolerance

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
