"""A stack in which only a few modes ring: GMRES on the round trip, with no factorisation."""

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.network import Reflecting
from simband.circuit.stack.gmres import fixed_point
from simband.circuit.stack.layered import LayeredStack
from simband.circuit.stack.trips import Trips


class IteratedStack:
    """Falls back on the factorisation if `most_trips` do not reach the tolerance."""

    def __init__(
        self, network: Reflecting, transmission: Array, tolerance: float, most_trips: int
    ) -> None:
        self._problem = network, transmission, tolerance
        self._trips = Trips(network, transmission)
        self._tolerance, self._most_trips = tolerance, most_trips
        self._factorised: LayeredStack | None = None

    def solve(self, sources: Array) -> Array:
        if self._factorised is None:
            if (waves := self.iterate(sources)) is not None:
                return waves
            self._factorised = LayeredStack(*self._problem)
        return self._factorised.solve(sources)

    def iterate(self, sources: Array) -> Array | None:
        trips, ahead, behind = self._trips, sources[::2], sources[::-2]
        direct = (
            trips.forth(trips.back(np.zeros_like(ahead), behind), ahead)
            if behind.any()
            else trips.first(ahead)
        )
        # Each gap loses much, so layers are weighed alike, or the last would get no accuracy.
        sizes = np.linalg.norm(direct, axis=-1, keepdims=True)
        sizes = np.maximum(sizes, 1e-100 * sizes.max(axis=0) + 1e-200)
        by_column = (*direct.shape[1:4], len(direct), -1)

        def as_rows(waves: Array) -> Array:
            rows = np.multiply(np.moveaxis(waves, 0, 3), 1 / np.moveaxis(sizes, 0, 3), order="C")
            return rows.reshape(direct[0, ..., 0].size, -1)

        def as_waves(rows: Array) -> Array:
            return np.multiply(np.moveaxis(rows.reshape(by_column), 3, 0), sizes, order="C")

        def round_trip(rows: Array) -> Array:
            return as_rows(trips.forth(trips.back(as_waves(rows))))

        found = fixed_point(round_trip, as_rows(direct), self._tolerance, self._most_trips)
        if found is None:
            return None
        waves = np.empty_like(sources)
        waves[1::2] = forward = as_waves(found)
        waves[-2::-2] = trips.back(forward, behind)
        return waves
