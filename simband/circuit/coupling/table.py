"""Measured or simulated coupling: impedances tabulated over frequency."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from simband.arrays import Array, digest, hermitian, transposed
from simband.circuit.band import Band, gigahertz
from simband.circuit.coupling import Impedances, loaded_admittance, scattering
from simband.circuit.frequency_table import (
    PASSIVITY_NOISE,
    FrequencyTable,
    has_hole,
    interpolated,
    without_overshoot,
)
from simband.errors import told_apart

RECIPROCITY_NOISE = 0.01  # the asymmetry of S that the noise of a measurement may explain
_REPEATS_MAY_DIFFER = 0.05
_RINGING = 0.01  # of a block's norm: a spline that strays further from the data is not trusted


@dataclass(frozen=True)
class CouplingTable(FrequencyTable):
    """Impedances in Ω at `frequencies` in Hz.

    `z_face` and `z_gap` are [frequency, atom, atom], and `z_feed` is [frequency, atom, antenna].
    A single layer needs no `z_gap`. Without `z_feed`, the built-in model gives what is missing.
    `source` names the data in messages. `flaws` and `doubts` are what its reader found, by
    frequency: the first are refused, and the second get a warning.
    """

    key = "system.coupling"
    z_face: Array = field(compare=False, repr=False)
    z_gap: Array | None = field(compare=False, repr=False)
    z_feed: Array | None = field(compare=False, repr=False)
    source: str = field(default="the table", compare=False)
    flaws: Mapping[float, str] = field(default_factory=dict, compare=False, repr=False)
    doubts: Mapping[float, str] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        given = np.asarray(self.frequencies, dtype=float).reshape(-1)
        if not (len(given) and np.all(given > 0)):
            self._refuse("'frequencies' must be positive; remove the others")
        distinct = np.unique(given)
        flaws = dict(self.flaws)
        atoms = np.shape(self.z_face)[-1]
        self._set(frequencies=distinct, kept=np.arange(len(distinct)), flaws=flaws)
        for name, block in self._blocks.items():
            values = np.asarray(block, dtype=complex)
            expected = (len(given), atoms, values.shape[-1] if name == "z_feed" else atoms)
            if values.shape != expected:
                self._refuse(
                    f"'{name}' has shape {values.shape}, expected {expected}; "
                    "its axes are [frequency, to, from]"
                )
            self._set(**{name: _once_each(name, given, values, flaws)})
        if len(flaws) == len(self.frequencies):
            self._refuse(next(iter(flaws.values())))
        blocks = {"z_face": self.z_face, "z_gap": np.zeros_like(self.z_face), **self._blocks}
        self._set(sha256=digest(self.frequencies, *blocks.values()))

    def at(self, frequencies: Array, band: Band) -> dict[str, Array]:
        """The blocks that it has, at `frequencies` in `band`. They are as passive as its rows."""
        known, rows = self.around(band)
        degree, least_resistance = _interpolation(self, band)
        blocks = {name: interpolated(known, z, frequencies, degree) for name, z in rows.items()}
        # The solvers rely on reciprocity, so average the measurement noise away.
        z_face = blocks["z_face"] = (blocks["z_face"] + transposed(blocks["z_face"])) / 2
        if degree > 1:  # a straight line between passive rows is passive, but a curve need not be
            allowed = np.interp(frequencies, known, least_resistance)
            missing = np.maximum(allowed - _least_resistance(blocks), 0)
            z_face += missing[:, None, None] * np.eye(z_face.shape[-1])
        return blocks

    def around(self, band: Band) -> tuple[Array, dict[str, Array]]:
        """The frequencies that serve a band, and the blocks there."""
        rows = self.rows_for(band)
        return self.frequencies[rows], self._values_at(rows)

    def check_fits(self, atoms: int, antennas: int, layers: int, impedance: float) -> None:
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
        for band in self.bands:
            known, blocks = self.around(band)
            for flawed in self.flaws.keys() & set(known):
                self._refuse(self.flaws[flawed])
            self.check_physical(_gap_network(blocks), known, impedance)

    def check_physical(
        self,
        networks: Array,
        frequencies: Array,
        impedance: float,
        fix: str = "check that it holds impedances in Ω, and the calibration",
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
                    f"{1 + PASSIVITY_NOISE}; {fix}"
                )

    @property
    def _blocks(self) -> dict[str, Array]:
        blocks = {"z_face": self.z_face, "z_gap": self.z_gap, "z_feed": self.z_feed}
        return {name: block for name, block in blocks.items() if block is not None}

    def _values_at(self, rows: Array) -> dict[str, Array]:
        return {name: z[np.searchsorted(self.kept, rows)] for name, z in self._blocks.items()}


def _gap_network(blocks: dict[str, Array]) -> Array:
    z_face = blocks["z_face"]
    return Impedances(z_face, blocks.get("z_gap", 0 * z_face), z_face).gap_network


def _least_resistance(blocks: dict[str, Array]) -> Array:
    """[frequency] in Ω. It is negative where some currents on a gap's two faces gain power."""
    network = _gap_network(blocks)
    return np.linalg.eigvalsh((network + hermitian(network)).real / 2)[:, 0]


@lru_cache(maxsize=16)
def _interpolation(table: CouplingTable, band: Band) -> tuple[int, Array]:
    """The degree of a band's spline, and the least resistance that each of its rows allows."""
    known, blocks = table.around(band)
    if len(known) < 3 or has_hole(known):
        return 1, np.zeros(len(known))
    middles = (known[1:] + known[:-1]) / 2
    for z in blocks.values():
        strays = interpolated(known, z, middles, 3) - without_overshoot(known, z, middles)
        sizes = np.linalg.norm(z, axis=(1, 2))
        if np.linalg.norm(strays, axis=(1, 2)).max() > _RINGING * sizes.max():
            return 1, np.zeros(len(known))
    return 3, np.minimum(_least_resistance(blocks), 0)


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
