"""A stack in which only a few modes ring: GMRES on the round trip, with no factorisation."""

import numpy as np

from simband.arrays import Array, squared
from simband.circuit.network import Reflecting
from simband.circuit.stack.gmres import fixed_point
from simband.circuit.stack.layered import LayeredStack
from simband.circuit.stack.trips import Trips

_SINGLE_REACH = 1e-6  # the least error that one run in single precision aims for
_SINGLE_RANGE = 1e-20  # of the waves' sizes from layer to layer, beyond which it would underflow
_MOST_RUNS = 4
# A silenced user's waves can be so faint that their squares underflow, and their norm reads 0.
_LEAST_SIZE = 1e-140


class IteratedStack:
    """Falls back on the factorisation if `most_trips` do not reach the tolerance.

    The trips are taken in single precision. What they leave over is measured in double precision,
    and solved for again until it is small enough.
    """

    def __init__(
        self, network: Reflecting, transmission: Array, tolerance: float, most_trips: int
    ) -> None:
        self._problem = network, transmission, tolerance
        self._exact = Trips(network.paths, transmission)
        self._quick = Trips(network.paths_in_single_precision, transmission.astype(np.complex64))
        self._tolerance, self._most_trips = max(tolerance, 1e-13), most_trips
        self._factorised: LayeredStack | None = None

    def solve(self, sources: Array) -> Array:
        if self._factorised is None:
            if (waves := self.iterate(sources)) is not None:
                return waves
            self._factorised = LayeredStack(*self._problem)
        return self._factorised.solve(sources)

    def iterate(self, sources: Array) -> Array | None:
        trips, ahead, behind = self._exact, sources[::2], sources[::-2]
        direct = trips.forth(trips.last(behind), ahead) if behind.any() else trips.first(ahead)
        # Each gap loses much, so layers are weighed alike, or the last would get no accuracy.
        sizes = np.linalg.norm(direct, axis=-1, keepdims=True)
        sizes = np.maximum(sizes, 1e-100 * sizes.max(axis=0) + _LEAST_SIZE)
        forward, rest, error = np.zeros_like(direct), direct, 1.0
        for _ in range(_MOST_RUNS):
            added = self._with_round_trips(rest / (error * sizes), sizes, self._tolerance / error)
            if added is None:
                return None
            forward += added * (error * sizes)
            backward = trips.back(forward, behind)
            rest = trips.forth(backward, ahead) - forward
            error = float(np.sqrt(squared(rest / sizes).sum(axis=-1).mean(axis=(0, 3)).max()))
            if error <= 2 * self._tolerance:  # a run ends near its aim, on either side of it
                waves = np.empty_like(sources)
                waves[1::2], waves[-2::-2] = forward, backward
                return waves
        return None

    def _with_round_trips(self, start: Array, sizes: Array, tolerance: float) -> Array | None:
        """`start` with all its later round trips, both in units of `sizes`."""
        relative, trips, precision = sizes / sizes.max(axis=0), self._exact, "complex128"
        if relative.min() > _SINGLE_RANGE:
            relative, trips, precision = (
                relative.astype(np.float32),
                self._quick,
                "complex64",
            )
        by_column, reciprocal = (*start.shape[1:4], len(start), -1), 1 / np.moveaxis(relative, 0, 3)

        def as_waves(rows: Array) -> Array:
            return np.moveaxis(rows.reshape(by_column), 3, 0)

        def round_trip(rows: Array) -> Array:
            returned = trips.forth(trips.back(np.multiply(as_waves(rows), relative, order="C")))
            return np.multiply(np.moveaxis(returned, 0, 3), reciprocal, order="C").reshape(
                rows.shape
            )

        rows = (
            np.moveaxis(start, 0, 3).astype(precision, order="C").reshape(start[0, ..., 0].size, -1)
        )
        found = fixed_point(round_trip, rows, max(tolerance, _SINGLE_REACH), self._most_trips)
        return None if found is None else as_waves(found)
