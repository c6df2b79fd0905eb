"""The models of the hardware, each as a `Network`."""

import numpy as np

from simband.circuit.arrays import Array, transposed
from simband.circuit.band import Band
from simband.circuit.coupling import impedances
from simband.circuit.geometry import offsets
from simband.circuit.impedances import loaded_admittance, scattering, semidefinite_root
from simband.circuit.network import Network
from simband.circuit.system import SPEED_OF_LIGHT, System
from simband.errors import SettingError

_ABSURD_GAIN = 1e20  # of a whole cascade; far beyond it the arithmetic overflows


def network_of(system: System, band: Band, frequencies: Array) -> Network:
    if system.model == "cascade":
        return _cascade(system, frequencies)
    return _circuit(system, band, frequencies)


def _circuit(system: System, band: Band, frequencies: Array) -> Network:
    """The paper's multiport circuit, or with `one-way` the same with its reflections left out."""
    z, z0 = impedances(system, band, frequencies), system.impedance
    face = loaded_admittance(z.z_face, z0)
    # The blocks of the gap's 2M×2M admittance, by the Schur complement of its first face.
    induced = z.z_gap @ face
    behind = loaded_admittance(z.z_face - induced @ transposed(z.z_gap), z0)
    across = -behind @ induced
    before = face - transposed(induced) @ across
    reflects = system.model == "circuit"
    return Network(
        feed=face @ z.z_feed,
        crossing=-2 * z0 * across,
        outer_reflection=reflects * scattering(face, z0),
        input_reflection=reflects * scattering(behind, z0),
        output_reflection=reflects * scattering(before, z0),
        currents=-z0 * face,
        radiation=-np.sqrt(z0) * semidefinite_root(z.z_face.real) @ face,
    )


def _cascade(system: System, frequencies: Array) -> Network:
    """Rayleigh-Sommerfeld diffraction from layer to layer, and isotropic scattering behind."""
    wavelength = SPEED_OF_LIGHT / frequencies[:, None, None]
    area = (system.pitch * system.wavelength) ** 2

    def diffraction(offset: Array) -> Array:
        distance = np.linalg.norm(offset, axis=-1)
        obliquity = offset[..., 2] / distance
        spreading = (1 / (2 * np.pi * distance) + 1j / wavelength) / distance
        return area * obliquity * spreading * np.exp(-2j * np.pi * distance / wavelength)

    within_face, across_gap, from_antennas = offsets(system)
    correlation = np.sinc(2 * np.linalg.norm(within_face, axis=-1) / wavelength)
    crossing = diffraction(across_gap)
    gain = float(np.linalg.norm(crossing[0], 2))
    if (system.layers - 1) * np.log(max(gain, 1)) > np.log(_ABSURD_GAIN):
        raise SettingError(
            "system.model",
            f"the cascade amplifies a wave by {gain:.3g} in each gap, as its atoms are too large "
            "for the formula; use fewer system.layers, a smaller system.pitch, or 'circuit'",
        )
    nothing = np.zeros(correlation.shape, complex)
    # The half gives a matched, uncoupled face the same link budget as in the circuit.
    return Network(
        feed=diffraction(from_antennas),
        crossing=crossing,
        outer_reflection=nothing,
        input_reflection=nothing,
        output_reflection=nothing,
        currents=nothing + np.eye(system.atoms) / 2,
        radiation=nothing + semidefinite_root(correlation) / 2,
    )
