"""The description of a system: its bands, geometry, hardware and link budget."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.circuit.band import Band
from simband.circuit.cells import CELL_NAMES, PhaseLevels
from simband.circuit.cells.table import CellTable
from simband.circuit.coupling.table import CouplingTable
from simband.circuit.hardware import Hardware
from simband.circuit.link import Link
from simband.circuit.models import MODELS, hardware_from
from simband.errors import SettingError, check_type
from simband.settings import (
    Number,
    Record,
    check_settings,
    count,
    described,
    setting,
)

_WATTS = Number(0, 1e15, "W")
THERMAL_NOISE = 1.380649e-23 * 290  # W/Hz
MAX_BANDS = 64
SECTOR = (-60.0, 60.0)  # degrees, within which azimuths are drawn
_LENGTH = Number(1e-3, 1e4, "λ")
_ANGLES = Number(-90, 90, "°", many=True)
# The keys that have no meaning beside a receiver, each with the reason and the fix.
_OF_SEPARATE_USERS = {
    "placement": "and no users to place; remove this key, and set system.distance",
    "distance": "which has one distance; give a single number",
    "rician_factor_db": "whose direct ray is not modelled; remove this key, or give a 'channel'",
}


@dataclass(frozen=True)
class Consumption:
    """The power that the transmitter draws: P/efficiency, and three parts that do not vary."""

    efficiency: float = setting(Number(1e-6, 1), 1.0)  # of the amplifiers
    fixed: float = setting(_WATTS, 0.0)
    per_antenna: float = setting(_WATTS, 0.0)
    per_atom: float = setting(_WATTS, 0.0)

    def __post_init__(self) -> None:
        check_settings(self, "system.consumption")


@dataclass(frozen=True)
class Target:
    """A direction in which the gain is reported, and with `min_gain_db` in dBi also required."""

    azimuth: float = setting(Number(-90, 90, "°"))
    elevation: float = setting(Number(-90, 90, "°"), 0.0)
    min_gain_db: float | None = setting(Number(-300, 300, "dBi"), None)

    def __post_init__(self) -> None:
        check_settings(self, "system.targets")


@dataclass(frozen=True)
class Placement:
    """The sector over whose area the users are drawn, and the spread of their shadowing."""

    distance: tuple[float, float] = setting(Number(1e-2, 1e9, "m", many=True))
    azimuth: tuple[float, float] = setting(_ANGLES, SECTOR)
    shadowing_db: float = setting(Number(0, 50, "dB"), 0.0)

    def __post_init__(self) -> None:
        check_settings(self, "system.placement")
        for name, example in ("distance", "[20 m, 80 m]"), ("azimuth", "[-60, 60]"):
            ends = getattr(self, name)
            if not (isinstance(ends, tuple) and len(ends) == 2 and ends[0] <= ends[1]):
                fix = f"give the lowest and the highest value, as {example}"
                raise SettingError(f"system.placement.{name}", f"is not a range; {fix}")


@dataclass(frozen=True, kw_only=True)
class System:
    """The settings of a SIM link: its bands, device, users and link budget.

    Every parameter is a keyword with the name of its YAML key, and the defaults are the paper's.
    Lengths in the device are in wavelengths λ of `reference_frequency`. Angles are in degrees.
    Other values are in SI units, or in dB where the name says so. A `System` never changes; use
    `dataclasses.replace` to make a variant.

    Parameters
    ----------
    bands : sequence of Band, or of dicts with its keys
        The bands, which must not overlap. Arrays list their subcarriers band after band.
    layers : int
        L, the number of layers. With 0 there is no SIM.
    rows, columns : int
        The grid of a layer's M meta-atoms. Atom m is row·columns + column.
    antennas, antenna_rows : int
        N_t, the number of transmitting antennas, and the number of rows that they stand in.
    users : int
        K, the number of single-antenna users, or with a receiver the number of its antennas.
    power : float
        P_T, the budget for the precoders' power over all subcarriers, in W.
    depth : float
        The distance from the antennas to the last layer, in λ.
    layer_gap : float, optional
        The distance between two layers, in λ. By default it is depth/layers.
    pitch, antenna_pitch : float
        The distance between neighbouring atoms, and between neighbouring antennas, in λ.
    atom_radius, antenna_radius : float
        The radii of the Chu antennas, in λ. By default an atom's is half the pitch.
    reference_frequency : float, optional
        The frequency in Hz whose wavelength is λ. By default it is the lowest carrier.
    impedance : float
        Z0, the reference impedance, in Ω.
    model : {"circuit", "one-way", "cascade"}
        The model of the hardware.
    ground_plane : float, optional
        The distance from each face to a ground plane behind it, in λ. By default there is none.
    ground_reflection : float
        The amplitude that a ground plane reflects, below 1.
    coupling : optional
        Impedances from `load_coupling`, in place of those of Chu antennas.
    cell : str or CellTable
        The transmission of one meta-atom: "ideal", "delay-line", or a table from `load_cell`.
    phase_bits : int, optional
        The number of bits of a phase. By default phases are continuous.
    insertion_loss_db : float
        The loss in each pass through an atom.
    receiver_layers : int, optional
        With a number, 0 too, the users become one receiver behind a stack of that many layers.
    distance : float, or one for each user
        The users' distance, in m.
    azimuth, elevation : float, or one for each user
        The direction of the direct ray. By default the azimuth is drawn within ±60°.
    placement : dict, optional
        Users at random places, as {"distance": [20, 80], "azimuth": [-60, 60], "shadowing_db": 0}.
    path_loss_exponent : float
        γ, the power of the distance by which the path gain falls.
    reference_gain_db : float, optional
        The path gain at 1 m. By default it is that of free space.
    rician_factor_db : float, optional
        The power of a direct ray over that of the fading. By default there is no direct ray.
    delay_spread : float, optional
        The mean of an exponential delay profile, in s. By default subcarriers fade independently.
    csi_error : float
        The share of the fading's power that the transmitter does not know, from 0 to 1.
    noise_figure_db : float
        The users' noise figure.
    noise_power : float, optional
        The noise on each subcarrier in W, in place of thermal noise and the noise figure.
    weights : one for each user, optional
        The weights of the weighted sum rate.
    consumption : dict, optional
        The amplifiers' "efficiency", and the powers "fixed", "per_antenna" and "per_atom" in W.
    targets : list of dict, optional
        Directions for sensing, as [{"azimuth": 30, "elevation": 0, "min_gain_db": 10}].

    Raises
    ------
    InputError
        If a value is out of range, or the values do not fit together.

    Examples
    --------
    >>> system = simband.System(layers=3, rows=4, columns=5, ground_plane=0.25)
    >>> system.phase_shape, system.subcarriers
    ((3, 20), 8)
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
    layer_gap: float | None = setting(_LENGTH, None)
    antenna_rows: int = setting(count(1024), 1)
    noise_power: float | None = setting(Number(1e-40, 1e6, "W"), None)
    cell: str | CellTable = "ideal"
    rician_factor_db: float | None = setting(Number(-300, 300, "dB"), None)
    azimuth: float | tuple[float, ...] | None = setting(_ANGLES, None)
    elevation: float | tuple[float, ...] = setting(_ANGLES, 0.0)
    csi_error: float = setting(Number(0, 1), 0.0)
    ground_plane: float | None = setting(_LENGTH, None)
    ground_reflection: float = setting(Number(0, 0.999999), 0.95)
    weights: float | tuple[float, ...] | None = setting(Number(0, 1e6, many=True), None)
    consumption: Consumption | None = setting(Record(Consumption), None)
    targets: tuple[Target, ...] | None = setting(Record(Target, many=True), None)
    receiver_layers: int | None = setting(count(256, low=0), None)
    placement: Placement | None = setting(Record(Placement), None)
    reference_gain_db: float | None = setting(Number(-300, 100, "dB"), None)
    delay_spread: float | None = setting(Number(0, 1e-2, "s"), None)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bands", _bands_from(self.bands))
        check_settings(self, "system")
        self._check_bands()
        self._check_users()
        self._check_antennas()
        self._check_tables()
        self.hardware.check()
        self._check_placement()
        self._check_receiver()

    @cached_property
    def hardware(self) -> Hardware:
        """The transmitter's antennas and stack, in their model."""
        return hardware_from({each.name: getattr(self, each.name) for each in fields(self)})

    @cached_property
    def ends(self) -> tuple["System", ...]:
        """A system for each stack on its own: the transmitter, and any receiver run backwards."""
        if self.receiver_layers is None:
            return (self,)
        transmitter = replace(self, receiver_layers=None)
        rows = self.antenna_rows if self.users % self.antenna_rows == 0 else 1
        sizes = {"layers": self.receiver_layers, "antennas": self.users, "antenna_rows": rows}
        return transmitter, replace(transmitter, **sizes)  # type: ignore[arg-type]

    @cached_property
    def link(self) -> Link:
        """Internal: the way from the phases to H, through the hardware of both ends."""
        receiver = None if self.receiver_layers is None else self.ends[1].hardware
        return Link(self.hardware, receiver, self.users)

    @property
    def phase_shape(self) -> tuple[int, int]:
        """The shape [layer, atom] of one set of phases. A receiver's layers come last."""
        return self.link.phase_shape

    @property
    def has_phases(self) -> bool:
        """False with no SIM, where only powers and precoders are left to choose."""
        return self.phase_shape[0] > 0

    @property
    def phase_levels(self) -> PhaseLevels:
        """The phases that an atom can take."""
        return PhaseLevels(self.phase_bits, self.hardware.cell.states)

    @property
    def atoms(self) -> int:
        """M, the number of atoms in one layer."""
        return self.rows * self.columns

    @property
    def radiators(self) -> int:
        """The elements that face the users: the last layer's atoms, or with no SIM the antennas."""
        return self.hardware.radiators

    @property
    def subcarriers(self) -> int:
        """The number of subcarriers in all bands."""
        return sum(band.subcarriers for band in self.bands)

    @property
    def design_frequency(self) -> float:
        """The frequency in Hz whose wavelength is the unit of the device's lengths."""
        return self.hardware.design_frequency

    @property
    def wavelength(self) -> float:
        """λ in metres."""
        return self.hardware.wavelength

    @property
    def frequencies(self) -> Array:
        """[subcarrier] in Hz, band after band."""
        return np.concatenate([band.frequencies for band in self.bands])

    @property
    def band_of_subcarrier(self) -> Array:
        """[subcarrier]: the index of each one's band."""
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
        """A hash of the settings."""
        # Models store it, so a new key must not change it while that key is at its default.
        names = [each.name for each in fields(self)]
        optional = names[names.index("layer_gap") :]
        unused = {name for name in optional if getattr(self, name) == getattr(System, name)}
        used = {name: value for name, value in self.described().items() if name not in unused}
        return hashlib.sha256(json.dumps(used, sort_keys=True).encode()).hexdigest()

    def with_bands(self, bands: tuple[Band, ...]) -> "System":
        """The same device, with the same rows of any table, for a part of its bands."""
        served = self.bands, self.design_frequency
        return replace(
            self,
            bands=bands,
            reference_frequency=self.design_frequency,
            coupling=self.coupling and self.coupling.trimmed(*served),
            cell=self.cell if isinstance(self.cell, str) else self.cell.trimmed(*served),
        )

    def described(self) -> dict[str, Any]:
        """The settings as plain data. `System` takes them back, but for a table's hash."""
        return {
            "bands": [asdict(band) for band in self.bands],
            **described(self),
            "coupling": self.coupling and f"sha256:{self.coupling.sha256}",
            "cell": self.cell if isinstance(self.cell, str) else f"sha256:{self.cell.sha256}",
        }

    def _check_bands(self) -> None:
        rising = sorted(self.bands, key=lambda band: band.frequency)
        for low, high in itertools.pairwise(rising):
            if low.edges[1] > high.edges[0] * (1 + 1e-14):
                raise SettingError(
                    "system.bands",
                    f"the bands at {low} and {high} overlap; "
                    "move them apart, or use fewer or narrower subcarriers",
                )

    def _check_users(self) -> None:
        for name in "distance", "azimuth", "elevation", "weights":
            if isinstance(values := getattr(self, name), tuple) and len(values) != self.users:
                raise SettingError(
                    f"system.{name}",
                    f"{len(values)} {name.rstrip('s')}s for {self.users} users; "
                    "give one for all, or one for each",
                    ("system.users",),
                )

        if self.weights is not None and not np.any(self.weights):
            raise SettingError("system.weights", "are all 0; give some user a positive weight")

    def _check_placement(self) -> None:
        for name in ("distance", "azimuth") if self.placement else ():
            if getattr(self, name) != getattr(System, name):
                raise SettingError(
                    f"system.{name}",
                    f"system.placement draws each user's {name}; remove one of the two keys",
                    ("system.placement",),
                )

    def _check_receiver(self) -> None:
        if self.receiver_layers is None:
            return
        is_set = {name: getattr(self, name) is not None for name in _OF_SEPARATE_USERS}
        is_set["distance"] = len(np.unique(self.distance)) > 1
        for name in filter(is_set.get, _OF_SEPARATE_USERS):
            raise SettingError(
                f"system.{name}",
                f"with system.receiver_layers there is one receiver, {_OF_SEPARATE_USERS[name]}",
                ("system.receiver_layers",),
            )
        try:
            _ = self.ends
        except SettingError as error:
            about = f"at the receiver ({self.receiver_layers} layers, {self.users} antennas)"
            related = "system.receiver_layers", *error.related
            raise SettingError(error.key, f"{about}: {error.problem}", related) from None

    def _check_antennas(self) -> None:
        if self.antennas % self.antenna_rows:
            raise SettingError(
                "system.antenna_rows",
                f"{self.antennas} antennas do not fill {self.antenna_rows} rows; "
                "give a number that divides system.antennas",
                ("system.antennas",),
            )

    def _check_tables(self) -> None:
        for name in "coupling", "cell":
            if str(getattr(self, name)).startswith("sha256:"):
                raise SettingError(
                    f"system.{name}",
                    "a description holds only the hash of this table; give the table in its "
                    f"place, from simband.load_{name}(path)",
                )
        if not isinstance(self.coupling, CouplingTable | None):
            raise SettingError("system.coupling", "give a table from simband.load_coupling(path)")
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


def _bands_from(given: Any) -> tuple[Band, ...]:
    listed = [given] if isinstance(given, Band | Mapping) else given
    bands = tuple(listed) if isinstance(listed, Iterable) else ()
    if not 1 <= len(bands) <= MAX_BANDS or not all(isinstance(b, Band | Mapping) for b in bands):
        fix = f"give a list of 1 to {MAX_BANDS} bands, each a Band or a dict of its keys"
        raise SettingError("system.bands", fix)
    return Record(Band, many=True).checked("system.bands", bands)


def check_system(system: Any) -> None:
    check_type("system", system, System, "make one, as System(layers=3)")
