"""Interpolation over a band: the stack is solved at a few frequency nodes only."""

import math
from dataclasses import dataclass

import numpy as np

from simband.arrays import Array
from simband.circuit.band import Band
from simband.circuit.hardware import Hardware

NODE_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48, 64)


@dataclass(frozen=True)
class Nodes:
    """`count` Chebyshev nodes over a band, or its subcarriers if there are no more of those."""

    band: Band
    count: int
    delay: float  # through the stack, in seconds

    @property
    def is_exact(self) -> bool:
        return self.count >= self.band.subcarriers

    @property
    def frequencies(self) -> Array:
        if self.is_exact:
            return self.band.frequencies
        return self.band.frequency + self._half_span * self._points

    def weights(self, frequencies: Array) -> Array:
        """[frequency, node]: the field at `frequencies` from the field at the nodes."""
        if self.is_exact:
            return (frequencies[:, None] == self.frequencies).astype(complex)
        basis = np.polynomial.chebyshev.chebvander
        at_targets = basis((frequencies - self.band.frequency) / self._half_span, self.count - 1)
        polynomial = np.linalg.solve(basis(self._points, self.count - 1).T, at_targets.T).T
        # The delay through the stack is most of the change, so it is put back exactly.
        return polynomial * np.exp(
            -2j * np.pi * self.delay * (frequencies[:, None] - self.frequencies)
        )

    @property
    def _points(self) -> Array:
        return -np.cos(np.pi * (np.arange(self.count) + 0.5) / self.count)

    @property
    def _half_span(self) -> float:
        return (self.band.width - self.band.subcarrier_width) / 2


def expected_node_count(hardware: Hardware) -> int:
    """A generous guess at the nodes of all bands together, made without solving anything."""
    return sum(
        min(band.subcarriers, NODE_COUNTS[-1], 3 + math.ceil(400 * band.width / band.frequency))
        for band in hardware.bands
    )
