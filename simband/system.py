"""The description of a system: its bands, geometry, hardware and link budget."""

import hashlib
import itertools
import json
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.circuit.band import Band
from simband.circuit.cells import CELL_NAMES, CELLS, Cell
from simband.circuit.cells.table import CellTable
from simband.circuit.coupling.table import CouplingTable
from simband.errors import SettingError, check_type, told_apart
from simband.settings import (
    Choice,
    Number,
    added_setting,
    check_settings,
    count,
    earlier_values,
    setting,
    values_of,
)

SPEED_OF_LIGHT = 299_792_458.0
THERMAL_NOISE = 1.380649e-23 * 290  # W/Hz
MAX_BANDS = 64
MODELS = Choice(("circuit", "one-way", "cascade"))
_LENGTH = Number(1e-3, 1e4, "λ")
_ANGLES = Number(-90, 90, "°", many=True)
_check_fits_once = lru_cache(maxsize=8)(CouplingTable.check_fits)  # systems are copied often


@dataclass(frozen=True, kw_only=True)
class System:
    """A SIM downlink. The defaults are the paper's.

    Lengths inside the device are in wavelengths λ of `reference_frequency`, which is the lowest
    band's carrier unless it is given. All else is in SI units, or in dB where the name says so.
    """

    bands: tuple[Band, ...] = (Band(3.5e9, 120e3, 4), Band(17.5e9, 480e3, 4))
    layers: int = setting(count(256, low=0), 2)
    rows: int = setting(count(1024), 7)
    columns: int = setting(count(1024), 7)
    antennas: int = setting(count(1024), 2)
    users: int = setting(count(1024), 2)
    power: float = setting(Number(1e-30, 1e15, "W"), 10.0)
    depth: float = setting(_LENGTH, 5.0)
    pitch: float = setting(_LENGTH, 0.25)
    atom_radius: float | None = setting(Number(5e-4, 1e4, "λ"), None)
    antenna_pitch: float = setting(_LENGTH, 0.5)
    antenna_radius: float = setting(_LENGTH, 0.25)
    reference_frequency: float | None = setting(Number(1e6, 1e13, "Hz"), None)
    distance: float | tuple[float, ...] = setting(Number(1e-2, 1e9, "m", many=True), 50.0)
    path_loss_exponent: float = setting(Number(0, 8), 2.5)
    noise_figure_db: float = setting(Number(0, 100, "dB"), 7.0)
    impedance: float = setting(Number(1e-2, 1e5, "Ω"), 50.0)
    model: str = setting(MODELS, "circuit")
    coupling: CouplingTable | None = None
    phase_bits: int | None = setting(count(32), None)
    insertion_loss_db: float = setting(Number(0, 30, "dB"), 0.0)
    layer_gap: float | None = added_setting(_LENGTH, None)
    antenna_rows: int = added_setting(count(1024), 1)
    noise_power: float | None = added_setting(Number(1e-40, 1e6, "W"), None)
    cell: str | CellTable = field(default="ideal", metadata={"was": "ideal"})
    rician_factor_db: float | None = added_setting(Number(-300, 300, "dB"), None)
    azimuth: float | tuple[float, ...] | None = added_setting(_ANGLES, None)
    elevation: float | tuple[float, ...] = added_setting(_ANGLES, 0.0)
    csi_error: float = added_setting(Number(0, 1), 0.0)

    def __post_init__(self) -> None:
        bands = [self.bands] if isinstance(self.bands, Band) else self.bands
        object.__setattr__(self, "bands", tuple(bands))
        check_settings(self, "system")
        self._check_bands()
        self._check_users()
        self._check_layout()
        self._check_cell()
        if self.coupling is not None:
            self._check_coupling(self.coupling)
        is_tabulated = self.layers and self.coupling and self.coupling.z_feed is not None
        if self.model != "cascade" and not is_tabulated:
            self._check_overlap()

    @property
    def atoms(self) -> int:
        """M, the number of atoms in one layer."""
        return self.rows * self.columns

    @property
    def radiators(self) -> int:
        """The elements that face the users: the last layer's atoms, or with no SIM the antennas."""
        return self.atoms if self.layers else self.antennas

    @property
    def subcarriers(self) -> int:
        return sum(band.subcarriers for band in self.bands)

    @property
    def design_frequency(self) -> float:
        return self.reference_frequency or min(band.frequency for band in self.bands)

    @property
    def wavelength(self) -> float:
        """λ in metres."""
        return SPEED_OF_LIGHT / self.design_frequency

    @property
    def gap(self) -> float:
        """The distance between layers, in λ."""
        return self.layer_gap or self.depth / max(self.layers, 1)

    @property
    def feed_gap(self) -> float:
        """The distance from the antennas to the first layer, in λ."""
        if self.layer_gap is None:
            return self.gap
        return self.depth - max(self.layers - 1, 0) * self.layer_gap

    @property
    def cell_model(self) -> Cell:
        if isinstance(self.cell, str):
            return CELLS[self.cell]
        return self.cell.trimmed(self.bands, self.design_frequency)

    @property
    def resolved_atom_radius(self) -> float:
        return self.atom_radius or self.pitch / 2

    @property
    def frequencies(self) -> Array:
        """[subcarrier] in Hz, band after band."""
        return np.concatenate([band.frequencies for band in self.bands])

    @property
    def band_of_subcarrier(self) -> Array:
        return np.repeat(np.arange(len(self.bands)), [band.subcarriers for band in self.bands])

    @property
    def widths(self) -> Array:
        """[subcarrier] B in Hz."""
        return np.array([band.subcarrier_width for band in self.bands])[self.band_of_subcarrier]

    @property
    def noise(self) -> Array:
        """[subcarrier] σ² in W."""
        if self.noise_power is not None:
            return np.full(self.subcarriers, self.noise_power)
        return THERMAL_NOISE * self.widths * 10 ** (self.noise_figure_db / 10)

    @property
    def sha256(self) -> str:
        """Keys that older files lack count only when used, so that their hashes stay valid."""
        unused = earlier_values(System).items()
        used = dict(item for item in self.described().items() if item not in unused)
        return hashlib.sha256(json.dumps(used, sort_keys=True).encode()).hexdigest()

    def described(self) -> dict[str, Any]:
        """The settings as plain data. A table stands as the hash of its contents."""
        return {
            "bands": [asdict(band) for band in self.bands],
            **values_of(self),
            "coupling": self.coupling and f"sha256:{self.coupling.sha256}",
            "cell": self.cell if isinstance(self.cell, str) else f"sha256:{self.cell.sha256}",
        }

    def _check_bands(self) -> None:
        if not 1 <= len(self.bands) <= MAX_BANDS or not all(
            isinstance(band, Band) for band in self.bands
        ):
            raise SettingError("system.bands", f"give a list of 1 to {MAX_BANDS} bands")
        rising = sorted(self.bands, key=lambda band: band.frequency)
        for low, high in itertools.pairwise(rising):
            if low.edges[1] > high.edges[0] * (1 + 1e-14):
                raise SettingError(
                    "system.bands",
                    f"the bands at {low} and {high} overlap; "
                    "move them apart, or use fewer or narrower subcarriers",
                )

    def _check_users(self) -> None:
        for name in "distance", "azimuth", "elevation":
            if isinstance(values := getattr(self, name), tuple) and len(values) != self.users:
                raise SettingError(
                    f"system.{name}",
                    f"{len(values)} {name}s for {self.users} users; "
                    "give one for all, or one for each",
                    ("system.users",),
                )

    def _check_layout(self) -> None:
        if self.antennas % self.antenna_rows:
            raise SettingError(
                "system.antenna_rows",
                f"{self.antennas} antennas do not fill {self.antenna_rows} rows; "
                "give a number that divides system.antennas",
                ("system.antennas",),
            )
        if self.feed_gap < 1e-9 * self.depth:
            self._refuse_feed_gap(0.0)

    def _refuse_feed_gap(self, least: float) -> None:
        raise SettingError(
            "system.layer_gap",
            f"{self.layers} layers {self.gap:g} λ apart leave the feed no room in a depth of "
            f"{self.depth:g} λ; lower it, or raise system.depth above "
            f"{self.depth - self.feed_gap + least:g} λ",
            ("system.layers", "system.depth"),
        )

    def _check_cell(self) -> None:
        if not isinstance(self.cell, CellTable):
            if any(mark in str(self.cell) for mark in "./"):
                raise SettingError("system.cell", "give a table from simband.load_cell(path)")
            object.__setattr__(self, "cell", CELL_NAMES.checked("system.cell", self.cell))
            return
        if self.phase_bits is not None:
            raise SettingError(
                "system.phase_bits",
                "a cell table has states of its own; remove this key, or keep fewer states in it",
                ("system.cell",),
            )
        self.cell.trimmed(self.bands, self.design_frequency).check_fits()

    def _check_coupling(self, coupling: Any) -> None:
        if not isinstance(coupling, CouplingTable):
            raise SettingError("system.coupling", "give a table from simband.load_coupling(path)")
        if self.model == "cascade":
            raise SettingError(
                "system.coupling",
                "the cascade model has no coupling; remove this key, or use 'model: circuit'",
            )
        if self.layers:
            table = coupling.trimmed(self.bands, self.design_frequency)
            _check_fits_once(table, self.atoms, self.antennas, self.layers, self.impedance)

    def _check_overlap(self) -> None:
        radius = self.resolved_atom_radius
        if self.layers and self.atoms > 1 and radius > self.pitch / 2 * (1 + 1e-9):
            raise SettingError(
                "system.atom_radius",
                f"atoms of radius {told_apart(radius, self.pitch / 2)} λ overlap at a pitch of "
                f"{self.pitch:g} λ; "
                f"use at most {self.pitch / 2:g} λ, or raise system.pitch",
            )
        if self.antennas > 1 and self.antenna_radius > self.antenna_pitch / 2 * (1 + 1e-9):
            raise SettingError(
                "system.antenna_radius",
                f"antennas of radius {told_apart(self.antenna_radius, self.antenna_pitch / 2)} λ "
                f"overlap at a pitch of {self.antenna_pitch:g} λ; "
                f"use at most {self.antenna_pitch / 2:g} λ, or raise system.antenna_pitch",
                ("system.antenna_pitch",),
            )
        if self.layers:
            self._check_gaps(radius)

    def _check_gaps(self, radius: float) -> None:
        # An antenna's sphere may reach into an atom's: 16 layers at the default depth do.
        least_feed_gap = max(self.antenna_radius, radius)
        if self.layer_gap is not None and self.layers > 1:
            if self.gap < 2 * radius * (1 - 1e-9):
                raise SettingError(
                    "system.layer_gap",
                    f"atoms overlap across gaps of {self.gap:g} λ; give at least {2 * radius:g} λ",
                    ("system.atom_radius", "system.pitch"),
                )
            if self.feed_gap < least_feed_gap * (1 - 1e-9):
                self._refuse_feed_gap(least_feed_gap)
            return
        least_gap = max(least_feed_gap, 2 * radius) if self.layers > 1 else least_feed_gap
        if self.feed_gap < least_gap * (1 - 1e-9):
            raise SettingError(
                "system.depth",
                f"elements overlap across gaps of {self.feed_gap:.3g} λ; raise system.depth to "
                f"{least_gap * self.layers:g} λ, or use fewer system.layers or smaller elements",
                ("system.layers", "system.atom_radius", "system.antenna_radius", "system.pitch"),
            )


def check_system(system: Any) -> None:
    check_type("system", system, System, "make one, as System(layers=3)")
