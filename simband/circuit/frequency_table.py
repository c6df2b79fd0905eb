"""Data that is tabulated over frequency: which rows serve a band, and what lies between them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np

from simband.arrays import Array
from simband.circuit.band import Band, gigahertz
from simband.errors import SettingError

PASSIVITY_NOISE = 0.03  # the gain above 1 that the noise of a measurement may explain
_ROUNDING = 1e-9  # of a frequency that was written as text
_FLAT_REACH = 1e-3  # how far from its band a band's only frequency may lie
_MARGIN = 3  # rows beyond each edge of a band, which shape the curve inside it
_HOLE = 1.5  # the ratio of two frequencies that are too far apart to shape a curve
_DELAY_NOISE = 0.01  # rad; a phase that rises by less over a band may do so by noise

Table = TypeVar("Table", bound="FrequencyTable")


@dataclass(frozen=True)
class FrequencyTable:
    """What cell tables and coupling tables share. Only the rows that a band uses are checked."""

    key: ClassVar[str]  # the setting that names it
    frequencies: Array = field(compare=False, repr=False)  # in Hz, rising
    # The bands that it is trimmed for, and the indices of the frequencies that it still has.
    bands: tuple[Band, ...] = field(init=False, default=(), repr=False)
    kept: Array = field(init=False, compare=False, repr=False)
    sha256: str = field(init=False)

    def trimmed(self: Table, bands: Sequence[Band], reference: float) -> Table:
        """The table for a system's bands, without the frequencies that they never use.

        Which rows serve a band depends on the other bands. So a trimmed table stays as it is for
        a part of its bands, and then describes the same hardware.
        """
        if set(bands) <= set(self.bands):
            return self
        table = copy.copy(self)
        table._set(bands=tuple(bands))
        served = table._bind(reference)
        used = np.unique(np.concatenate([table.rows_for(band) for band in served]))
        table._set(**self._values_at(used), kept=used)
        return table

    def rows_for(self, band: Band) -> Array:
        """The indices of the frequencies that serve a band: its only one, or those around it."""
        known = self.frequencies
        low, high = band.edges
        carriers = np.array([other.frequency for other in (*self.bands, band)])
        nearest = carriers[np.argmin(np.abs(known[:, None] - carriers), axis=1)]
        inside = (known >= low * (1 - _FLAT_REACH)) & (known <= high * (1 + _FLAT_REACH))
        own = np.flatnonzero(nearest == band.frequency)
        if len(own) == 1 and inside[own[0]]:
            return own

        lowest, highest = band.frequencies[[0, -1]]
        first = int(np.searchsorted(known, lowest * (1 + _ROUNDING), side="right")) - 1
        last = int(np.searchsorted(known, highest * (1 - _ROUNDING)))
        if first < 0 or last == len(known):
            self._refuse_band(band)
        for _ in range(_MARGIN):
            if first > 0 and known[first] <= _HOLE * known[first - 1]:
                first -= 1
            if last + 1 < len(known) and known[last + 1] <= _HOLE * known[last]:
                last += 1
        return np.arange(first, last + 1)

    def _bind(self, reference: float) -> Sequence[Band]:
        """Note the reference frequency if it matters. Returns the bands whose rows are needed."""
        return self.bands

    def _values_at(self, rows: Array) -> dict[str, Array]:
        """Its arrays by name, at the frequencies with these indices."""
        raise NotImplementedError

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _refuse_band(self, band: Band) -> NoReturn:
        has, needs = (
            " to ".join(map(gigahertz, each.frequencies[[0, -1]])) for each in (self, band)
        )
        self._refuse(
            f"its data run from {has}, but the band at {band} needs {needs}, and simband does "
            "not extrapolate; add those frequencies (in Hz), or change system.bands"
        )

    def _refuse(self, problem: str) -> NoReturn:
        raise SettingError(self.key, f"{vars(self)['source']}: {problem}") from None


def has_hole(known: Array) -> bool:
    return bool(np.any(known[1:] > _HOLE * known[:-1]))


def interpolated(known: Array, values: Array, frequencies: Array, degree: int) -> Array:
    """`values` [frequency, ...] at other frequencies, by a spline of at most this degree."""
    from scipy.interpolate import make_interp_spline  # slow to import, and rarely needed

    if len(known) == 1:
        return np.repeat(values, len(frequencies), axis=0)
    spline = make_interp_spline(known - known[0], values, min(degree, len(known) - 1))
    return spline(frequencies - known[0])


def without_overshoot(known: Array, values: Array, frequencies: Array) -> Array:
    """Like `interpolated`, but real and imaginary parts stay between those of the two rows."""
    from scipy.interpolate import pchip_interpolate

    if len(known) < 3:
        return interpolated(known, values, frequencies, 1)
    real, imaginary = (
        pchip_interpolate(known - known[0], part, frequencies - known[0])
        for part in (values.real, values.imag)
    )
    return real + 1j * imaginary


def phases_rise(paths: Array) -> bool:
    """Whether the phases of `paths` [frequency, path] mostly rise with the frequency.

    A path delays a wave, so with the time convention e^(+jωt) its phase falls.
    """
    turns = paths[1:] * paths[:-1].conj()
    # A long step between two rows could be a turn in either direction.
    steps = np.where(np.abs(np.angle(turns)) < np.pi / 2, np.angle(turns), 0)
    weights = np.abs(turns)
    rise = (weights * steps).sum() * len(steps)
    is_common = weights[steps > 0].sum() > 0.75 * weights.sum()
    return bool(is_common and rise > _DELAY_NOISE * weights.sum())


CONJUGATED = (
    "its phases rise with the frequency, so it is likely written for e^(−jωt), and simband uses "
    "e^(+jωt); if so, conjugate its values"
)
