"""No SIM: the antennas themselves are the face that radiates."""

from abc import ABC, abstractmethod

import numpy as np

from simband.arrays import Array, diagonal
from simband.circuit.blocks import Scaled
from simband.circuit.coupling.chu import face_impedance
from simband.circuit.coupling.impedances import semidefinite_root
from simband.circuit.geometry import between, wavenumbers
from simband.circuit.hardware import BandNodes, Hardware, all_frequencies
from simband.circuit.models.cascade import isotropic_correlation
from simband.circuit.models.dipoles import Dipoles, emission
from simband.circuit.network import Network
from simband.errors import SettingError


class NoSim(Hardware, ABC):
    @abstractmethod
    def _resistances(self, frequencies: Array) -> Array:
        """Re Z [frequency, antenna, antenna] in Ω."""

    def network(self, nodes: BandNodes) -> Network:
        resistances, z0 = self._resistances(all_frequencies(nodes)), self.impedance
        return Network(
            feed=np.broadcast_to(np.eye(self.antennas, dtype=complex), resistances.shape),
            crossing=Scaled(1.0),
            radiation=semidefinite_root(resistances) / (2 * np.sqrt(z0)) + 0j,
            currents=Scaled(0.5),
            emission=emission(diagonal(resistances), z0),
        )

    @property
    def radiators(self) -> int:
        return self.antennas

    def radiator_places(self) -> Array:
        return self.antenna_places()

    def check_exportable(self) -> None:
        raise SettingError(
            "system.layers", "with no SIM there is no coupling to export; give 1 or more"
        )

    def cautions(self) -> list[str]:
        return []


class BareDipoles(NoSim, Dipoles):
    """The antennas of the circuit."""

    def _resistances(self, frequencies: Array) -> Array:
        k = wavenumbers(frequencies)
        own = self.own_impedance(k, self.antenna_radius)
        return face_impedance(k, self.antenna_places(), own).real


class BarePointSources(NoSim):
    """The antennas of the cascade."""

    coupling_name = "none"

    def element_pattern(self, offset: Array) -> float:
        return 1.0

    def _resistances(self, frequencies: Array) -> Array:
        places = self.antenna_places()
        return self.impedance * isotropic_correlation(between(places, places), frequencies)
