"""No SIM: the antennas themselves are the face that radiates."""

import numpy as np

from simband.arrays import Array, diagonal
from simband.circuit.band import BandNodes, all_frequencies
from simband.circuit.blocks import Scaled
from simband.circuit.coupling import semidefinite_root
from simband.circuit.coupling.chu import face_impedance
from simband.circuit.geometry import between, wavenumbers
from simband.circuit.hardware import Hardware
from simband.circuit.models.cascade import isotropic_correlation
from simband.circuit.models.multiport import Dipoles, emission
from simband.circuit.network import Network


class BarePointSources(Hardware):
    """The antennas of the cascade."""

    export_refusal = "system.layers", "with no SIM there is no coupling to export; give 1 or more"

    def network(self, nodes: BandNodes) -> Network:
        resistances = self._resistances(all_frequencies(nodes))
        return Network(
            feed=np.broadcast_to(np.eye(self.antennas, dtype=complex), resistances.shape),
            crossing=Scaled(1.0),
            radiation=semidefinite_root(resistances) / (2 * np.sqrt(self.impedance)) + 0j,
            currents=Scaled(0.5),
            emission=emission(diagonal(resistances), self.impedance),
        )

    @property
    def radiators(self) -> int:
        return self.antennas

    def radiator_places(self) -> Array:
        return self.antenna_places()

    def cautions(self) -> list[str]:
        return []

    def _resistances(self, frequencies: Array) -> Array:
        """Re Z [frequency, antenna, antenna] in Ω."""
        places = self.antenna_places()
        return self.impedance * isotropic_correlation(between(places, places), frequencies)


class BareDipoles(BarePointSources, Dipoles):
    """The antennas of the circuit."""

    def _resistances(self, frequencies: Array) -> Array:
        k = wavenumbers(frequencies)
        own = self.own_impedance(k, self.antenna_radius)
        return face_impedance(k, self.antenna_places(), own).real
