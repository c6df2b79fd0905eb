"""Data that is tabulated over frequency: which rows serve a band, and what lies between them."""

from collections.abc import Sequence

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.band import Band, gigahertz
from simband.errors import InputError

_ROUNDING = 1e-9  # of a frequency that was written as text
_FLAT_REACH = 1e-3  # how far from its band a band's only frequency may lie
_SPLINE_MARGIN = 3
_SPLINE_BREAK = 1.5  # a spline swings wildly across a hole between frequencies of this ratio


def rows_for(known: Array, band: Band, bands: Sequence[Band]) -> slice:
    """The rows that serve one of the `bands`: its only frequency (flat), or those around it."""
    low, high = band.edges
    carriers = np.array([other.frequency for other in bands])
    nearest = carriers[np.argmin(np.abs(known[:, None] - carriers), axis=1)]
    inside = (known >= low * (1 - _FLAT_REACH)) & (known <= high * (1 + _FLAT_REACH))
    own = np.flatnonzero(nearest == band.frequency)
    if len(own) == 1 and inside[own[0]]:
        return slice(own[0], own[0] + 1)

    lowest, highest = band.frequencies[[0, -1]]
    first = int(np.searchsorted(known, lowest * (1 + _ROUNDING), side="right")) - 1
    last = int(np.searchsorted(known, highest * (1 - _ROUNDING)))
    if first < 0 or last == len(known):
        raise InputError(
            f"its data run from {gigahertz(known[0])} to {gigahertz(known[-1])}, but the band "
            f"at {band} needs {gigahertz(lowest)} to {gigahertz(highest)}, and simband does "
            "not extrapolate; add those frequencies (in Hz), or change system.bands"
        )
    for _ in range(_SPLINE_MARGIN):
        if first > 0 and known[first] <= _SPLINE_BREAK * known[first - 1]:
            first -= 1
        if last + 1 < len(known) and known[last + 1] <= _SPLINE_BREAK * known[last]:
            last += 1
    return slice(first, last + 1)


def has_hole(known: Array) -> bool:
    return bool(np.any(known[1:] > _SPLINE_BREAK * known[:-1]))


def interpolated(known: Array, values: Array, frequencies: Array) -> Array:
    """`values` [frequency, ...] at other frequencies: by a cubic spline where that is safe."""
    from scipy.interpolate import make_interp_spline  # slow to import, and rarely needed

    if len(known) == 1:
        return np.repeat(values, len(frequencies), axis=0)
    degree = 1 if has_hole(known) else min(3, len(known) - 1)
    return make_interp_spline(known - known[0], values, degree)(frequencies - known[0])
