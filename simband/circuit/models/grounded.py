"""The multiport circuit with an infinite ground plane behind every face."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simband.arrays import Array, diagonal
from simband.circuit.band import Band, BandNodes, all_frequencies
from simband.circuit.blocks import written_out
from simband.circuit.coupling import Impedances, loaded_admittance
from simband.circuit.coupling.chu import between_planes, mutual_impedance
from simband.circuit.geometry import wavenumbers
from simband.circuit.models.multiport import Multiport
from simband.circuit.network import Network


@dataclass(frozen=True, kw_only=True)
class Grounded(Multiport):
    height: float  # from a face to its plane, in wavelengths
    reflection: float  # the amplitude that a plane gives back

    coupling_name = "Chu antennas before ground planes"
    gap_advice = ""
    export_refusal = (
        "system.ground_plane",
        "a coupling file has one kind of face, but with ground planes the outer and inner faces "
        "differ; remove this key to export the free-standing coupling",
    )

    @property
    def plane_distance(self) -> float:
        return self.height

    def impedances(self, band: Band, frequencies: Array) -> Impedances:
        """Its `z_face` is that of a face inside a gap, or with one layer that of an outer face."""
        k = wavenumbers(frequencies)
        atom, antenna = (self.own_impedance(k, r) for r in (self.atom_radius, self.antenna_radius))
        direct, mirrored = (mutual_impedance(k, self.feed_offsets(z)) for z in (0, 2 * self.height))
        z_feed = np.sqrt(atom.real * antenna.real) * (direct - self.reflection * mirrored)
        if self.layers == 1:
            z_face = self._outer_face(k)
            return Impedances(z_face, np.zeros_like(z_face), z_feed)
        spacing = self.gap + 2 * self.height
        lengths = self.wavelength * self.height, self.wavelength * spacing
        quadrant = self.lattice_offsets(0)[self.rows - 1 :, self.columns - 1 :]
        within, across = (
            _from_quadrant(between_planes(k, quadrant, z, *lengths, self.reflection))
            for z in (0, self.wavelength * self.gap)
        )
        z_face = atom * np.eye(self.atoms) + written_out(atom.real * within)
        return Impedances(z_face, written_out(atom.real * across), z_feed)

    def network(self, nodes: BandNodes) -> Network:
        frequencies = all_frequencies(nodes)
        z = self.impedances(nodes[0][0], frequencies)
        z_outer = self._outer_face(wavenumbers(frequencies))
        inner, outer = (loaded_admittance(each, self.impedance) for each in (z.z_face, z_outer))
        return self._network(z, inner, z_outer, outer, diagonal(z_outer).real)

    def images(self, wavenumber: Array) -> Sequence[tuple[Array | float, float]]:
        """An absolute channel is that of a lone atom with its plane, which alters its Re Z."""
        behind = np.array([0, 0, 2 * self.height * self.wavelength])
        resistance = 1 - self.reflection * mutual_impedance(wavenumber, behind).real
        size = 1 / np.sqrt(resistance)
        return [(size, 0.0), (-self.reflection * size, -behind[2])]

    def cautions(self) -> list[str]:
        if self.height >= self.atom_radius * (1 - 1e-9):
            return super().cautions()
        return [
            *super().cautions(),
            "the atoms' spheres reach through their ground planes, where the Chu model is only a "
            "rough guide; raise system.ground_plane, or lower system.atom_radius",
        ]

    def _outer_face(self, wavenumber: Array) -> Array:
        own = self.own_impedance(wavenumber, self.atom_radius)
        direct = mutual_impedance(wavenumber, self.lattice_offsets(0))
        mirrored = mutual_impedance(wavenumber, self.lattice_offsets(2 * self.height))
        mutual = written_out(own.real * (direct - self.reflection * mirrored))
        return own * np.eye(self.atoms) + mutual


def _from_quadrant(quadrant: Array) -> Array:
    """The kernel over all offsets, which is even in x and in y."""
    _, rows, columns = quadrant.shape
    return np.pad(quadrant, [(0, 0), (rows - 1, 0), (columns - 1, 0)], "reflect")
