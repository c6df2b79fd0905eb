"""A stack in which only a few modes ring: GMRES on the round trip, with no factorisation."""

from collections.abc import Callable

import numpy as np

from simband.arrays import Array, hermitian, squared
from simband.circuit.network import Reflecting
from simband.circuit.stack.factorised import LayeredStack
from simband.circuit.stack.round_trips import Trips

_SINGLE_REACH = 1e-6  # the least error that one run in single precision aims for
_SINGLE_RANGE = 1e-20  # of the waves' sizes from layer to layer, beyond which it would underflow
_MOST_RUNS = 4
# A silenced user's waves can be so faint that their squares underflow, and their norm reads 0.
_LEAST_SIZE = 1e-140
_TINY = 1e-30  # single precision holds it, and its reciprocal
_NEGLIGIBLE = 1e-15  # of a source whose usual size is 1; below it, squares underflow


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
        self._tolerance = max(tolerance, 1e-13)
        self._most_trips = most_trips
        self._factorised: LayeredStack | None = None

    def solve(self, sources: Array) -> Array:
        if self._factorised is None:
            if (waves := self.iterate(sources)) is not None:
                return waves
            self._factorised = LayeredStack(*self._problem)
        return self._factorised.solve(sources)

    def iterate(self, sources: Array) -> Array | None:
        trips = self._exact
        ahead, behind = sources[::2], sources[::-2]
        direct = trips.forth(trips.last(behind), ahead) if behind.any() else trips.first(ahead)
        # Each gap loses much, so layers are weighed alike, or the last would get no accuracy.
        sizes = np.linalg.norm(direct, axis=-1, keepdims=True)
        sizes = np.maximum(sizes, 1e-100 * sizes.max(axis=0) + _LEAST_SIZE)
        forward = np.zeros_like(direct)
        rest = direct
        error = 1.0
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
        relative = sizes / sizes.max(axis=0)
        trips, precision = self._exact, "complex128"
        if relative.min() > _SINGLE_RANGE:
            relative = relative.astype(np.float32)
            trips, precision = self._quick, "complex64"
        by_column = (*start.shape[1:4], len(start), -1)
        reciprocal = 1 / np.moveaxis(relative, 0, 3)

        def as_waves(rows: Array) -> Array:
            return np.moveaxis(rows.reshape(by_column), 3, 0)

        def round_trip(rows: Array) -> Array:
            returned = trips.forth(trips.back(np.multiply(as_waves(rows), relative, order="C")))
            scaled = np.multiply(np.moveaxis(returned, 0, 3), reciprocal, order="C")
            return scaled.reshape(rows.shape)

        rows = np.moveaxis(start, 0, 3).astype(precision, order="C")
        rows = rows.reshape(start[0, ..., 0].size, -1)
        found = fixed_point(round_trip, rows, max(tolerance, _SINGLE_REACH), self._most_trips)
        return None if found is None else as_waves(found)


def fixed_point(
    operator: Callable[[Array], Array], source: Array, tolerance: float, most_steps: int
) -> Array | None:
    """x = source + operator(x) for rows [problem, n], or None if `most_steps` are too few.

    It is GMRES for all problems at once, where SciPy's takes one at a time. The relative residuals
    have an rms of at most `tolerance`.
    """
    problems = len(source)
    size = np.linalg.norm(source, axis=1, keepdims=True)
    basis = np.empty((most_steps + 1, *source.shape), source.dtype)  # untouched rows cost nothing
    basis[0] = source * ((size > _NEGLIGIBLE) / np.maximum(size, _NEGLIGIBLE))
    hessenberg = np.zeros((problems, most_steps + 1, most_steps), complex)
    # The unit row that the Hessenberg matrix maps to 0. Its first entry is the residual.
    null = np.zeros((problems, most_steps + 1), complex)
    null[:, 0] = 1
    for step in range(1, most_steps + 1):
        known = basis[:step].swapaxes(0, 1)
        image = operator(basis[step - 1])
        shares = (known @ image.conj()[..., None]).conj()[..., 0]
        image -= (shares[:, None] @ known)[:, 0]
        parts = image.view(image.real.dtype)
        rest = np.sqrt(np.einsum("ij,ij->i", parts, parts))
        np.multiply(image, 1 / np.maximum(rest, _TINY)[:, None], out=basis[step])
        column = hessenberg[:, : step + 1, step - 1]
        column[:, :step], column[:, step] = -shares, -rest
        column[:, step - 1] += 1
        latest = (null[:, :step] * column[:, :step]).sum(axis=1)
        null *= rest[:, None]
        null[:, step] = latest
        null /= np.sqrt(squared(null).sum(axis=1, keepdims=True) + _TINY**2)
        if squared(null[:, 0]).mean() <= tolerance**2:
            q, r = np.linalg.qr(hessenberg[:, : step + 1, :step])
            weights = np.linalg.solve(r, hermitian(q[:, :1]))
            return size * (weights.swapaxes(1, 2).astype(source.dtype) @ known)[:, 0]
    return None
