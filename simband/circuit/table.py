"""Measured or simulated coupling: impedances tabulated over frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from simband.circuit.arrays import Array, digest, transposed
from simband.circuit.band import Band, gigahertz
from simband.circuit.impedances import Impedances, loaded_admittance, scattering
from simband.errors import SettingError

# What measurement noise may explain, in terms of the scattering matrix.
RECIPROCITY_NOISE = 0.01
PASSIVITY_NOISE = 0.03
_ROUNDING = 1e-9  # of a frequency that was written as text
_FLAT_REACH = 1e-3  # how far from its band a band's only frequency may lie
_SPLINE_MARGIN = 3
_SPLINE_BREAK = 1.5  # a spline swings wildly across a hole between frequencies of this ratio


@dataclass(frozen=True)
class CouplingTable:
    """Impedances in Ω at `frequencies` in Hz.

    `z_face` and `z_gap` are [frequency, atom, atom], and `z_feed` is [frequency, atom, antenna].
    A single layer needs no `z_gap`. `source` names the data in messages.
    """

    frequencies: Array = field(compare=False, repr=False)
    z_face: Array = field(compare=False, repr=False)
    z_gap: Array | None = field(compare=False, repr=False)
    z_feed: Array = field(compare=False, repr=False)
    source: str = field(default="the table", compare=False)
    sha256: str = field(init=False)

    def __post_init__(self) -> None:
        frequencies = np.asarray(self.frequencies, dtype=float).reshape(-1)
        order = np.argsort(frequencies)
        object.__setattr__(self, "frequencies", frequencies[order])
        if not (len(order) and np.all(np.diff(self.frequencies, prepend=0) > 0)):
            self._refuse("'frequencies' must be positive and distinct; remove the others")
        atoms, antennas = np.shape(self.z_face)[-1], np.shape(self.z_feed)[-1]
        for name, columns in ("z_face", atoms), ("z_gap", atoms), ("z_feed", antennas):
            if getattr(self, name) is None:
                continue
            values = np.asarray(getattr(self, name), dtype=complex)
            if values.shape != (len(order), atoms, columns):
                self._refuse(
                    f"'{name}' has shape {values.shape}, expected {(len(order), atoms, columns)}; "
                    "its axes are [frequency, to, from]"
                )
            if not np.isfinite(values).all():
                self._refuse(f"'{name}' holds NaN or infinity; remove those frequencies")
            object.__setattr__(self, name, values[order])
        object.__setattr__(self, "sha256", digest(self.frequencies, *self._rows(slice(None))))

    def at(self, frequencies: Array, band: Band, bands: Sequence[Band]) -> Impedances:
        """The impedances at `frequencies`, which lie in `band`, one of the system's `bands`."""
        from scipy.interpolate import make_interp_spline  # slow to import, and rarely needed

        rows = self.rows_for(band, bands)
        known, tabulated = self.frequencies[rows], self._rows(rows)
        if len(known) == 1:
            z_face, z_gap, z_feed = (np.repeat(z, len(frequencies), axis=0) for z in tabulated)
        else:
            has_hole = np.any(known[1:] > _SPLINE_BREAK * known[:-1])
            degree = 1 if has_hole else min(3, len(known) - 1)
            z_face, z_gap, z_feed = (
                make_interp_spline(known - band.frequency, z, degree)(frequencies - band.frequency)
                for z in tabulated
            )
        # The solvers rely on reciprocity, so average the measurement noise away.
        return Impedances((z_face + transposed(z_face)) / 2, z_gap, z_feed)

    def rows_for(self, band: Band, bands: Sequence[Band]) -> slice:
        """The rows that serve a band: its only frequency (flat), or those around it."""
        known = self.frequencies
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
            self._refuse(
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

    def check_fits(
        self, atoms: int, antennas: int, layers: int, bands: Sequence[Band], impedance: float
    ) -> None:
        """Refuse a table with the wrong ports or frequencies, or with impossible physics."""
        if self.z_feed.shape[1:] != (atoms, antennas):
            found_atoms, found_antennas = self.z_feed.shape[1:]
            self._refuse(
                f"wrong number of ports: it has {found_atoms} atoms in a face and {found_antennas} "
                f"antennas, but the system has {atoms} and {antennas}; "
                "set system.rows, system.columns and system.antennas to match"
            )
        if self.z_gap is None and layers > 1:
            self._refuse("it has no 'z_gap'; add it, or set system.layers to 1")
        for band in bands:
            rows = self.rows_for(band, bands)
            for row in range(rows.start, rows.stop):
                network = self._rows(slice(row, row + 1)).gap_network[0]
                try:
                    s = scattering(loaded_admittance(network, impedance), impedance)
                except np.linalg.LinAlgError:
                    self._refuse("not passive: it would oscillate; check the signs of its data")
                check_physical(s, self.frequencies[row], self.source)

    def _rows(self, rows: slice) -> Impedances:
        z_face = self.z_face[rows]
        z_gap = np.zeros_like(z_face) if self.z_gap is None else self.z_gap[rows]
        return Impedances(z_face, z_gap, self.z_feed[rows])

    def _refuse(self, problem: str) -> NoReturn:
        raise SettingError("system.coupling", f"{self.source}: {problem}")


def check_reciprocal(s: Array, frequency: float, source: str) -> None:
    asymmetry = np.abs(s - s.T)
    if asymmetry.max() > RECIPROCITY_NOISE:
        one, other = np.add(np.unravel_index(asymmetry.argmax(), s.shape), 1)
        raise SettingError(
            "system.coupling",
            f"{source}: not reciprocal at {gigahertz(frequency)}: S({one},{other}) and "
            f"S({other},{one}) differ by {asymmetry.max():.2g}, and noise explains "
            f"{RECIPROCITY_NOISE}; check the order of the ports and the calibration",
        )


def check_physical(s: Array, frequency: float, source: str) -> None:
    check_reciprocal(s, frequency, source)
    gain = np.linalg.norm(s, 2)
    if gain > 1 + PASSIVITY_NOISE:
        raise SettingError(
            "system.coupling",
            f"{source}: not passive at {gigahertz(frequency)}: it amplifies a wave by {gain:.3g}, "
            f"and noise explains {1 + PASSIVITY_NOISE}; check that it holds impedances in Ω, "
            "and the calibration",
        )
