"""The description of a system: its bands, geometry, hardware and link budget."""

import hashlib
import itertools
import json
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.band import Band
from simband.circuit.table import CouplingTable
from simband.errors import SettingError, check_type, told_apart
from simband.settings import Choice, Number, check_settings, count, setting, values_of

SPEED_OF_LIGHT = 299_792_458.0
THERMAL_NOISE = 1.380649e-23 * 290  # W/Hz
MAX_BANDS = 64
MODELS = Choice(("circuit", "one-way", "cascade"))
_LENGTH = Number(1e-3, 1e4, "λ")
_check_fits_once = lru_cache(maxsize=8)(CouplingTable.check_fits)  # systems are copied often


@dataclass(frozen=True, kw_only=True)
class System:
    """A SIM downlink. The defaults are the paper's.

    Lengths inside the device are in wavelengths λ of `reference_frequency`, which is the lowest
    band's carrier unless it is given. All else is in SI units, or in dB where the name says so.
    """

    bands: tuple[Band, ...] = (Band(3.5e9, 120e3, 4), Band(17.5e9, 480e3, 4))
    layers: int = setting(count(256), 2)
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "bands", tuple(self.bands))
        check_settings(self, "system")
        self._check_bands()
        if isinstance(self.distance, tuple) and len(self.distance) != self.users:
            raise SettingError(
                "system.distance",
                f"{len(self.distance)} distances for {self.users} users; "
                "give one for all, or one for each",
                ("system.users",),
            )
        if self.coupling is not None:
            self._check_coupling(self.coupling)
        if self.model != "cascade" and (self.coupling is None or self.coupling.z_feed is None):
            self._check_overlap()

    @property
    def atoms(self) -> int:
        """M, the number of atoms in one layer."""
        return self.rows * self.columns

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
        """The distance between layers, and from the antennas to the first, in λ."""
        return self.depth / self.layers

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
        return THERMAL_NOISE * self.widths * 10 ** (self.noise_figure_db / 10)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(json.dumps(self.described(), sort_keys=True).encode()).hexdigest()

    def described(self) -> dict[str, Any]:
        """The settings as plain data. A coupling table stands as the hash of its contents."""
        return {
            "bands": [asdict(band) for band in self.bands],
            **values_of(self),
            "coupling": self.coupling and f"sha256:{self.coupling.sha256}",
        }

    def transmission(self, phases: Array) -> Array:
        """t, the factor that a wave gains in one pass through each atom."""
        return np.exp(1j * phases - self.insertion_loss_db * np.log(10) / 20)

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

    def _check_coupling(self, coupling: Any) -> None:
        if not isinstance(coupling, CouplingTable):
            raise SettingError("system.coupling", "give a table from simband.load_coupling(path)")
        if self.model == "cascade":
            raise SettingError(
                "system.coupling",
                "the cascade model has no coupling; remove this key, or use 'model: circuit'",
            )
        _check_fits_once(
            coupling, self.atoms, self.antennas, self.layers, self.bands, self.impedance
        )

    def _check_overlap(self) -> None:
        radius = self.resolved_atom_radius
        if self.atoms > 1 and radius > self.pitch / 2 * (1 + 1e-9):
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
        # An antenna's sphere may reach into an atom's: 16 layers at the default depth do.
        least_gap = max(self.antenna_radius, radius * (2 if self.layers > 1 else 1))
        if self.gap < least_gap * (1 - 1e-9):
            raise SettingError(
                "system.depth",
                f"elements overlap across gaps of {self.gap:.3g} λ; raise system.depth to "
                f"{least_gap * self.layers:g} λ, or use fewer system.layers or smaller elements",
                ("system.layers", "system.atom_radius", "system.antenna_radius", "system.pitch"),
            )


def check_system(system: Any) -> None:
    check_type("system", system, System, "make one, as System(layers=3)")
