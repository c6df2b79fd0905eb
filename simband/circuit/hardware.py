"""What the rest of simband may ask of a model of the hardware. `models/` has the models."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simband.arrays import Array
from simband.circuit.band import Band, BandNodes
from simband.circuit.cells import Cell
from simband.circuit.coupling import Impedances
from simband.circuit.geometry import Geometry, wavenumbers
from simband.circuit.network import Network
from simband.errors import SettingError

COMPLEX = 16  # bytes
AMPLIFIES = 1.01  # hardware whose `amplification` is above this is not passive


@dataclass(frozen=True, kw_only=True)
class Hardware(Geometry, ABC):
    """Antennas and the stack before them. It has no users or power, and keys the caches."""

    bands: tuple[Band, ...]
    impedance: float  # Z0 in Ω
    cell: Cell
    insertion_loss_db: float

    gap_advice: ClassVar[str] = ""  # what to try if its gaps lose much
    # The key and the reason, if one face, gap and feed, as in a coupling file, cannot describe it.
    export_refusal: ClassVar[tuple[str, str] | None] = None

    @abstractmethod
    def network(self, nodes: BandNodes) -> Network:
        """The network at these frequencies, one band after the other."""

    def element_pattern(self, offset: Array) -> Array | float:
        """A radiating element's amplitude towards `offset` [..., xyz], over an isotropic one's."""
        return 1.0

    @property
    def coupling_name(self) -> str:
        return "none"

    @property
    def radiators(self) -> int:
        """The number of elements that face the users."""
        return self.atoms

    def radiator_places(self) -> Array:
        """[radiator, xyz] in metres, from the centre of their face."""
        return self.atom_places()

    @property
    def plane_distance(self) -> float | None:
        """From each face to the ground plane behind it, in wavelengths, if there is one."""
        return None

    def images(self, wavenumber: Array) -> Sequence[tuple[Array | float, float]]:
        """The radiating face and its mirror images: each one's amplitude, and its z in metres."""
        return [(1.0, 0.0)]

    def far_field(self, directions: Array, frequencies: Array) -> Array:
        """[frequency, direction, radiator]: each element's wave towards unit vectors [n, xyz]."""
        k = wavenumbers(frequencies)
        pattern = self.element_pattern(directions[:, None])
        mirrored = sum(size * np.exp(1j * k * z * directions[:, 2:]) for size, z in self.images(k))
        return pattern * mirrored * np.exp(1j * k * (directions @ self.radiator_places().T))

    def impedances(self, band: Band, frequencies: Array) -> Impedances:
        """The coupling at frequencies inside one of its bands."""
        raise NotImplementedError

    def impedances_at(self, nodes: BandNodes) -> Impedances:
        by_band = [self.impedances(band, frequencies) for band, frequencies in nodes]
        return Impedances(*map(np.concatenate, zip(*by_band, strict=True)))

    def check(self) -> None:
        """Raise `SettingError` if the model cannot describe this hardware."""
        if self.feed_gap < 1e-9 * self.depth:
            self._refuse_feed_gap(0.0)

    def cautions(self) -> list[str]:
        """Warnings where the model is stretched."""
        return self.cell.cautions()

    def amplification(self) -> float:
        """The largest gain in amplitude of the feed or a gap at a carrier, if that is above 1."""
        return 1.0

    def network_bytes(self, nodes: int) -> int:
        """The memory of the fixed blocks, at its peak while they are made."""
        return COMPLEX * nodes * 16 * self.radiators**2

    def stack_bytes(self, nodes: int) -> int:
        """The memory of one channel's waves, and of any factors."""
        return COMPLEX * nodes * self.layers * self.atoms * (4 + 4 * self.antennas)

    def _refuse_feed_gap(self, least: float) -> None:
        raise SettingError(
            "system.layer_gap",
            f"{self.layers} layers {self.gap:g} λ apart leave the feed no room in a depth of "
            f"{self.depth:g} λ; lower it, or raise system.depth above "
            f"{self.depth - self.feed_gap + least:g} λ",
            ("system.layers", "system.depth"),
        )
