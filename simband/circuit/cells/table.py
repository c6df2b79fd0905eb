"""Measured or simulated cells: S21 tabulated by state and frequency."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from simband.circuit.arrays import Array, digest, wrap
from simband.circuit.band import Band, gigahertz
from simband.circuit.cells.curve import Curve
from simband.circuit.table import PASSIVITY_NOISE
from simband.circuit.tabulated import has_hole, interpolated, rows_for
from simband.errors import InputError, SettingError, told_apart

_SAME_PHASE = 0.02  # rad; of states this close, only the one with the least loss is used
_FAINTEST = 1e-6  # a state that passes nothing still needs a logarithm


@dataclass(frozen=True)
class CellTable:
    """`transmission` [state, frequency] at `frequencies` in Hz. Only what a band uses is checked.

    `names` are the states as the user's file calls them, and `source` names it in messages.
    """

    frequencies: Array = field(compare=False, repr=False)
    transmission: Array = field(compare=False, repr=False)
    names: tuple[str, ...] = field(default=(), repr=False)
    source: str = field(default="the table", compare=False)
    held: Array = field(init=False, compare=False, repr=False)  # the frequencies that it still has
    sha256: str = field(init=False)

    def __post_init__(self) -> None:
        given = np.asarray(self.frequencies, float).ravel()
        values = np.asarray(self.transmission, complex)
        if not (len(given) and np.all(given >= 0)):
            self._refuse("'frequencies' must be positive; remove the others")
        if values.ndim != 2 or values.shape[1] != len(given):
            self._refuse(
                f"'transmission' has shape {values.shape}, but there are {len(given)} "
                "frequencies; its axes are [state, frequency]"
            )
        if len(values) < 2:
            self._refuse("it has fewer than 2 states; give one row of 'transmission' for each")
        frequencies, firsts, again = np.unique(given, return_index=True, return_inverse=True)
        for column in np.flatnonzero((np.abs(values - values[:, firsts][:, again]) > 0.05).any(0)):
            self._refuse(f"it has distinct values at {gigahertz(given[column])}; keep only one")
        settled = {
            "frequencies": frequencies,
            "transmission": values[:, firsts],
            "names": tuple(self.names) or tuple(map(str, range(len(values)))),
            "held": np.arange(len(frequencies)),
            "sha256": digest(frequencies, values[:, firsts]),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)

    def trimmed(self, bands: Sequence[Band], reference: float) -> "CellTable":
        """The same table for these bands, without the frequencies that they never use."""
        served = (*bands, _band_at(reference, bands))
        used = np.unique(np.concatenate([self._rows(band, bands) for band in served]))
        table = copy.copy(self)
        object.__setattr__(table, "transmission", self._columns(used))
        object.__setattr__(table, "held", used)
        return table

    def check_fits(self, bands: Sequence[Band], reference: float) -> None:
        for band in (*bands, _band_at(reference, bands)):
            rows = self._rows(band, bands)
            sizes = np.abs(self._columns(rows))
            for state, row in np.argwhere(~(sizes <= 1 + PASSIVITY_NOISE)):
                where = f"state {self.names[state]} at {gigahertz(self.frequencies[rows[row]])}"
                if not np.isfinite(sizes[state, row]):
                    self._refuse(f"it has a hole: {where} has no value; add it")
                self._refuse(
                    f"{where} amplifies: |S21| is "
                    f"{told_apart(sizes[state, row], 1 + PASSIVITY_NOISE)}, and noise explains "
                    f"{1 + PASSIVITY_NOISE}; check whether its magnitudes are in dB"
                )
        if len(self.states(bands, reference)[0]) < 2:
            self._refuse(
                f"all its states have one phase at {gigahertz(reference)}; check the phases' "
                "unit, and system.reference_frequency"
            )

    def states(self, bands: Sequence[Band], reference: float) -> tuple[Array, Array]:
        """The states in use, by rising phase at the reference frequency, and those phases."""
        at_reference = self.at(np.array([reference]), _band_at(reference, bands), bands)[0]
        phases, kept = wrap(at_reference.imag), np.empty(0, int)
        closest = min(_SAME_PHASE, 1 / len(phases))
        for state in np.argsort(-at_reference.real, kind="stable"):
            if np.all(np.abs(np.angle(np.exp(1j * (phases[kept] - phases[state])))) > closest):
                kept = np.append(kept, state)
        kept = kept[np.argsort(phases[kept])]
        return kept, phases[kept]

    def at(self, frequencies: Array, band: Band, bands: Sequence[Band]) -> Array:
        """ln t [frequency, state]. Phases are unwrapped over frequency, and then interpolated."""
        rows = self._rows(band, bands)
        values = self._columns(rows).T
        losses = np.log(np.maximum(np.abs(values), _FAINTEST))
        logarithms = losses + 1j * np.unwrap(np.angle(values), axis=0)
        return interpolated(self.frequencies[rows], logarithms, frequencies)

    def response(
        self, nodes: Sequence[tuple[Band, Array]], bands: Sequence[Band], reference: float
    ) -> Curve:
        states, phases = self.states(bands, reference)
        states, phases = np.append(states, states[0]), np.append(phases, phases[0] + 2 * np.pi)
        parts = []
        for band, frequencies in nodes:
            logarithms = self.at(np.append(band.frequency, frequencies), band, bands)[:, states]
            # Whole turns between states are counted at the carrier, so that all nodes agree.
            beyond_ideal = logarithms[0].imag - phases
            parts.append(logarithms[1:] + 1j * (np.unwrap(beyond_ideal) - beyond_ideal))
        return Curve(phases, np.concatenate(parts))

    def _columns(self, rows: Array) -> Array:
        return self.transmission[:, np.searchsorted(self.held, rows)]

    def _rows(self, band: Band, bands: Sequence[Band]) -> Array:
        try:
            found = rows_for(self.frequencies, band, bands if band in bands else [*bands, band])
        except InputError as error:
            if band in bands:
                self._refuse(str(error))
            self._refuse(
                f"it has no data at system.reference_frequency, {band}, where the phases are "
                "defined; add that frequency, or change the key"
            )
        if has_hole(known := self.frequencies[found]):
            self._refuse(
                f"it misses the band at {band}: its nearest data are far apart, between "
                f"{gigahertz(known[0])} and {gigahertz(known[-1])}; add frequencies there"
            )
        return np.arange(len(self.frequencies))[found]

    def _refuse(self, problem: str) -> NoReturn:
        raise SettingError("system.cell", f"{self.source}: {problem}") from None


def _band_at(frequency: float, bands: Sequence[Band]) -> Band:
    around = (band for band in bands if band.frequencies[0] <= frequency <= band.frequencies[-1])
    return next(around, Band(frequency, 1.0, 1))
