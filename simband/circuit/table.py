"""Measured or simulated coupling: impedances tabulated over frequency."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from simband.circuit.arrays import Array, digest, transposed
from simband.circuit.band import Band, gigahertz
from simband.circuit.impedances import Impedances, loaded_admittance, scattering
from simband.circuit.tabulated import interpolated, rows_for
from simband.errors import InputError, SettingError, told_apart

# What measurement noise may explain, in terms of the scattering matrix.
RECIPROCITY_NOISE = 0.01
PASSIVITY_NOISE = 0.03
_REPEATS_MAY_DIFFER = 0.05


@dataclass(frozen=True)
class CouplingTable:
    """Impedances in Ω at `frequencies` in Hz. A frequency is checked only if a band uses it.

    `z_face` and `z_gap` are [frequency, atom, atom], and `z_feed` is [frequency, atom, antenna].
    A single layer needs no `z_gap`. Without `z_feed`, the built-in model gives what is missing.
    `source` names the data in messages. `flaws` and `doubts` are what its reader found, by
    frequency: the first are refused, and the second get a warning.
    """

    frequencies: Array = field(compare=False, repr=False)
    z_face: Array = field(compare=False, repr=False)
    z_gap: Array | None = field(compare=False, repr=False)
    z_feed: Array | None = field(compare=False, repr=False)
    source: str = field(default="the table", compare=False)
    flaws: Mapping[float, str] = field(default_factory=dict, compare=False, repr=False)
    doubts: Mapping[float, str] = field(default_factory=dict, compare=False, repr=False)
    held: Array = field(init=False, compare=False, repr=False)  # the rows that the blocks have
    sha256: str = field(init=False)

    def __post_init__(self) -> None:
        given = np.asarray(self.frequencies, dtype=float).reshape(-1)
        if not (len(given) and np.all(given > 0)):
            self._refuse("'frequencies' must be positive; remove the others")
        object.__setattr__(self, "frequencies", np.unique(given))
        object.__setattr__(self, "held", np.arange(len(self.frequencies)))
        flaws, atoms = dict(self.flaws), np.shape(self.z_face)[-1]
        for name, block in self._blocks.items():
            values = np.asarray(block, dtype=complex)
            expected = (len(given), atoms, values.shape[-1] if name == "z_feed" else atoms)
            if values.shape != expected:
                self._refuse(
                    f"'{name}' has shape {values.shape}, expected {expected}; "
                    "its axes are [frequency, to, from]"
                )
            object.__setattr__(self, name, _once_each(name, given, values, flaws))
        object.__setattr__(self, "flaws", flaws)
        if len(flaws) == len(self.frequencies):
            self._refuse(next(iter(flaws.values())))
        blocks = {"z_face": self.z_face, "z_gap": np.zeros_like(self.z_face), **self._blocks}
        object.__setattr__(self, "sha256", digest(self.frequencies, *blocks.values()))

    def trimmed(self, bands: Sequence[Band]) -> "CouplingTable":
        """The same table for these bands, without the impedances that they never use."""
        used, table = self.used_rows(bands), copy.copy(self)
        for name, block in self._blocks.items():
            object.__setattr__(table, name, block[np.searchsorted(self.held, used)])
        object.__setattr__(table, "held", used)
        return table

    def at(self, frequencies: Array, band: Band, bands: Sequence[Band]) -> dict[str, Array]:
        """The blocks that it has, at `frequencies` in `band`, one of the system's `bands`."""
        known, blocks = self.around(band, bands)
        blocks = {name: interpolated(known, z, frequencies) for name, z in blocks.items()}
        # The solvers rely on reciprocity, so average the measurement noise away.
        return {**blocks, "z_face": (blocks["z_face"] + transposed(blocks["z_face"])) / 2}

    def around(self, band: Band, bands: Sequence[Band]) -> tuple[Array, dict[str, Array]]:
        """The frequencies that serve a band, and the blocks there."""
        rows = self._rows_for(band, bands)
        held = np.searchsorted(self.held, rows)
        return self.frequencies[rows], {name: z[held] for name, z in self._blocks.items()}

    def used_rows(self, bands: Sequence[Band]) -> Array:
        return np.unique(np.concatenate([self._rows_for(band, bands) for band in bands]))

    def check_fits(
        self, atoms: int, antennas: int, layers: int, bands: Sequence[Band], impedance: float
    ) -> None:
        """Refuse a table with the wrong ports or frequencies, or with impossible physics."""
        found = self.z_face.shape[-1], antennas if self.z_feed is None else self.z_feed.shape[-1]
        if found != (atoms, antennas):
            self._refuse(
                f"wrong number of ports: it has {found[0]} atoms in a face and {found[1]} "
                f"antennas, but the system has {atoms} and {antennas}; "
                "set system.rows, system.columns and system.antennas to match"
            )
        if self.z_gap is None and self.z_feed is not None and layers > 1:
            self._refuse("it has no 'z_gap'; add it, or set system.layers to 1")
        for band in bands:
            known, blocks = self.around(band, bands)
            for flawed in self.flaws.keys() & set(known):
                self._refuse(self.flaws[flawed])
            z_face = blocks["z_face"]
            networks = Impedances(z_face, blocks.get("z_gap", 0 * z_face), z_face).gap_network
            self.check_physical(networks, known, impedance)

    def check_physical(
        self,
        networks: Array,
        frequencies: Array,
        impedance: float,
        mend: str = "check that it holds impedances in Ω, and the calibration",
    ) -> None:
        for network, frequency in zip(networks, frequencies, strict=True):
            try:
                s = scattering(loaded_admittance(network, impedance), impedance)
            except np.linalg.LinAlgError:
                self._refuse("not passive: it would oscillate; check the signs of its data")
            if flaw := reciprocity_flaw(s, frequency):
                self._refuse(flaw)
            if (gain := float(np.linalg.norm(s, 2))) > 1 + PASSIVITY_NOISE:
                self._refuse(
                    f"not passive at {gigahertz(frequency)}: it amplifies a wave by "
                    f"{told_apart(gain, 1 + PASSIVITY_NOISE)}, and noise explains "
                    f"{1 + PASSIVITY_NOISE}; {mend}"
                )

    @property
    def _blocks(self) -> dict[str, Array]:
        blocks = {"z_face": self.z_face, "z_gap": self.z_gap, "z_feed": self.z_feed}
        return {name: block for name, block in blocks.items() if block is not None}

    def _rows_for(self, band: Band, bands: Sequence[Band]) -> Array:
        try:
            return np.arange(len(self.frequencies))[rows_for(self.frequencies, band, bands)]
        except InputError as error:
            self._refuse(str(error))

    def _refuse(self, problem: str) -> NoReturn:
        raise SettingError("system.coupling", f"{self.source}: {problem}") from None


def reciprocity_flaw(s: Array, frequency: float) -> str | None:
    asymmetry = np.abs(s - s.T)
    if not asymmetry.max() > RECIPROCITY_NOISE:
        return None
    one, other = np.add(np.unravel_index(asymmetry.argmax(), s.shape), 1)
    return (
        f"not reciprocal at {gigahertz(frequency)}: S({one},{other}) and S({other},{one}) differ "
        f"by {told_apart(asymmetry.max(), RECIPROCITY_NOISE, digits=2)}, and noise explains "
        f"{RECIPROCITY_NOISE}; check the order of the ports and the calibration"
    )


def _once_each(name: str, given: Array, values: Array, flaws: dict[float, str]) -> Array:
    """Rows by rising frequency. The segments of a sweep may share one: those rows are averaged."""
    usable: Array = np.asarray((np.abs(values) < 1e30).all(axis=(1, 2)))
    for frequency in given[~usable]:
        flaws[frequency] = f"'{name}' holds NaN or infinity at {gigahertz(frequency)}; remove it"
    values = np.where(usable[:, None, None], values, 0)
    distinct, firsts, counts = np.unique(given, return_index=True, return_counts=True)
    merged = values[firsts]
    for row in np.flatnonzero(counts > 1):
        repeats = values[given == distinct[row]]
        merged[row] = repeats.mean(axis=0)
        if np.linalg.norm(repeats - merged[row]) > _REPEATS_MAY_DIFFER * np.linalg.norm(repeats):
            flaws[distinct[row]] = (
                f"it has distinct values of '{name}' at {gigahertz(distinct[row])}; keep only one"
            )
    return merged
