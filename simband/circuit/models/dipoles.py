"""What the circuit models share: their antennas and atoms are dipoles that couple."""

from abc import ABC

import numpy as np

from simband.arrays import Array
from simband.circuit.coupling.chu import dipole_pattern, self_impedance
from simband.circuit.hardware import Hardware
from simband.errors import SettingError, told_apart


class Dipoles(Hardware, ABC):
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
