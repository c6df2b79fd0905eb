"""The paper's multiport circuit: free-standing faces of dipoles, which couple and reflect."""

from abc import ABC
from dataclasses import dataclass, replace

import numpy as np

from simband.arrays import Array, diagonal, transposed
from simband.circuit.band import Band, BandNodes
from simband.circuit.blocks import quickest
from simband.circuit.coupling import (
    Impedances,
    loaded_admittance,
    scattering,
    semidefinite_root,
)
from simband.circuit.coupling.chu import (
    dipole_pattern,
    face_impedance,
    mutual_impedance,
    self_impedance,
)
from simband.circuit.geometry import between, wavenumbers
from simband.circuit.hardware import COMPLEX, Hardware
from simband.circuit.network import Network, Reflecting
from simband.errors import SettingError, told_apart


class Dipoles(Hardware, ABC):
    """What the circuit models share: their antennas and atoms are dipoles that couple."""

    coupling_name = "Chu antennas"

    def element_pattern(self, offset: Array) -> Array:
        return dipole_pattern(offset)

    def own_impedance(self, wavenumber: Array, radius: float) -> Array:
        """An element's self impedance in Ω, for its `radius` in wavelengths."""
        return self.impedance * self_impedance(wavenumber, radius * self.wavelength)

    def check(self) -> None:
        super().check()
        self._check_overlap()

    def _check_overlap(self) -> None:
        if self.antennas > 1 and self.antenna_radius > self.antenna_pitch / 2 * (1 + 1e-9):
            raise SettingError(
                "system.antenna_radius",
                f"antennas of radius {told_apart(self.antenna_radius, self.antenna_pitch / 2)} λ "
                f"overlap at a pitch of {self.antenna_pitch:g} λ; "
                f"use at most {self.antenna_pitch / 2:g} λ, or raise system.antenna_pitch",
                ("system.antenna_pitch",),
            )


def emission(resistances: Array, impedance: float) -> Array:
    """From a current to the wave of a lone matched element that has this radiation resistance."""
    return 2 * np.sqrt(np.maximum(resistances, 0) / impedance)


@dataclass(frozen=True, kw_only=True)
class Multiport(Dipoles):
    reflects: bool  # False for `model: one-way`, which sets every reflection to 0

    gap_advice = (
        "These faces stand free, and radiate half of their power backwards. "
        "Set system.ground_plane, as λ/4, to put a ground plane behind each."
    )

    def impedances(self, band: Band, frequencies: Array) -> Impedances:
        """The blocks of the paper's Z_SS, and its Z'_ST."""
        k = wavenumbers(frequencies)
        atom, antenna = (self.own_impedance(k, r) for r in (self.atom_radius, self.antenna_radius))
        face, next_face = self.atom_places(), self.atom_places(self.gap)
        return Impedances(
            z_face=face_impedance(k, face, atom),
            z_gap=atom.real * mutual_impedance(k, between(next_face, face)),
            z_feed=np.sqrt(atom.real * antenna.real) * mutual_impedance(k, self.feed_offsets()),
        )

    def network(self, nodes: BandNodes) -> Network:
        z = self.impedances_at(nodes)
        face = loaded_admittance(z.z_face, self.impedance)
        return self._network(z, face, z.z_face, face, diagonal(z.z_face).real)

    def _network(
        self, z: Impedances, inner: Array, z_outer: Array, outer: Array, lone_resistance: Array
    ) -> Network:
        """`inner` and `outer` are the loaded admittances of a face in a gap and of an outer one."""
        z0 = self.impedance
        # The blocks of the gap's 2M×2M admittance, by the Schur complement of its first face.
        induced = z.z_gap @ inner
        behind = loaded_admittance(z.z_face - induced @ transposed(z.z_gap), z0)
        across = -behind @ induced
        crossing = -2 * z0 * across
        shape = self.rows, self.columns
        # The radiation holds the factor (Re Z_S)^½ of the paper's Eq. (5).
        one_way = Network(
            feed=outer @ z.z_feed,
            crossing=crossing,
            radiation=-np.sqrt(z0) * semidefinite_root(z_outer.real) @ outer,
            currents=-z0 * outer,
            emission=emission(lone_resistance, z0),
        )
        if not self.reflects:
            return replace(one_way, crossing=quickest(crossing, shape))
        return Reflecting(
            **vars(one_way),
            face=shape,
            outer_reflection=scattering(outer, z0),
            input_reflection=scattering(behind, z0),
            output_reflection=scattering(inner - transposed(induced) @ across, z0),
        )

    def stack_bytes(self, nodes: int) -> int:
        if not self.reflects:
            return super().stack_bytes(nodes)
        # An iteration needs no factors, but it may fall back on them.
        return COMPLEX * nodes * self.layers * self.atoms * (3 * self.atoms + 8 * self.antennas)

    def cautions(self) -> list[str]:
        return [*super().cautions(), *self._coupling_cautions()]

    def _coupling_cautions(self) -> list[str]:
        nearest = np.linalg.norm(self.feed_offsets(), axis=-1).min() / self.wavelength
        if nearest >= self.antenna_radius + self.atom_radius - 1e-9:
            return []
        return [
            "the antennas' spheres reach into those of the first layer's atoms, where the "
            "Chu model is only a rough guide; raise system.depth"
        ]

    def _check_overlap(self) -> None:
        radius = self.atom_radius
        if self.atoms > 1 and radius > self.pitch / 2 * (1 + 1e-9):
            raise SettingError(
                "system.atom_radius",
                f"atoms of radius {told_apart(radius, self.pitch / 2)} λ overlap at a pitch of "
                f"{self.pitch:g} λ; "
                f"use at most {self.pitch / 2:g} λ, or raise system.pitch",
            )
        super()._check_overlap()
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
