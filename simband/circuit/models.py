"""The models of the hardware, each as a `Network`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simband.arrays import Array, diagonal, transposed
from simband.circuit.band import Band
from simband.circuit.blocks import Block, Convolution, Scaled, largest_gain, written_out
from simband.circuit.coupling.chu import face_impedance, impedances
from simband.circuit.coupling.impedances import (
    Impedances,
    loaded_admittance,
    scattering,
    semidefinite_root,
)
from simband.circuit.geometry import antenna_places, between, feed_offsets, lattice_offsets
from simband.circuit.mirrored import mirrored_root, quickest
from simband.circuit.network import Network, Reflecting
from simband.errors import SettingError
from simband.system import SPEED_OF_LIGHT, System

LARGE_FACE = 400  # atoms; beyond it the cascade's blocks are not written out
_ABSURD_GAIN = 1e20  # of a whole cascade; far beyond it the arithmetic overflows


def network_of(system: System, nodes: Sequence[tuple[Band, Array]]) -> Network:
    """The network at each listed band's frequencies, one band after the other."""
    frequencies = np.concatenate([frequencies for _, frequencies in nodes])
    if not system.layers:
        return _no_sim(system, frequencies)
    if system.model == "cascade":
        return _cascade(system, frequencies)
    by_band = [impedances(system, *pair) for pair in nodes]
    return _circuit(system, Impedances(*map(np.concatenate, zip(*by_band, strict=True))))


def _circuit(system: System, z: Impedances) -> Network:
    """The paper's multiport circuit, or with `one-way` the same with its reflections left out."""
    z0 = system.impedance
    face = loaded_admittance(z.z_face, z0)
    # The blocks of the gap's 2M×2M admittance, by the Schur complement of its first face.
    induced = z.z_gap @ face
    behind = loaded_admittance(z.z_face - induced @ transposed(z.z_gap), z0)
    across = -behind @ induced
    crossing, shape = -2 * z0 * across, (system.rows, system.columns)
    one_way = Network(
        feed=face @ z.z_feed,
        crossing=crossing,
        radiation=-np.sqrt(z0) * semidefinite_root(z.z_face.real) @ face,
        currents=-z0 * face,
        emission=_emission(z.z_face, z0),
    )
    if system.model == "one-way":
        return replace(one_way, crossing=quickest(crossing, shape))
    return Reflecting(
        **vars(one_way),
        face=shape,
        outer_reflection=scattering(face, z0),
        input_reflection=scattering(behind, z0),
        output_reflection=scattering(face - transposed(induced) @ across, z0),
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

    is_large, shape = system.atoms > LARGE_FACE, (system.rows, system.columns)

    def as_block(kernel: Array) -> Block:
        return Convolution(kernel) if is_large else quickest(written_out(kernel), shape)

    across_gap = diffraction(lattice_offsets(system, system.gap))
    gain = largest_gain(as_block(across_gap[:1]), system.atoms)
    if (system.layers - 1) * np.log(max(gain, 1)) > np.log(_ABSURD_GAIN):
        raise SettingError(
            "system.model",
            f"the cascade amplifies a wave by {gain:.3g} in each gap, as its atoms are too large "
            "for the formula; use fewer system.layers, a smaller system.pitch, or 'circuit'",
        )
    # The quarter gives a matched, uncoupled face the same link budget as in the circuit.
    correlation = _isotropic(lattice_offsets(system, 0), frequencies) / 4
    return Network(
        feed=diffraction(feed_offsets(system)),
        crossing=as_block(across_gap),
        radiation=mirrored_root(correlation),
        currents=Scaled(0.5),
        emission=np.full((len(frequencies), 1), 2.0),
    )


def _no_sim(system: System, frequencies: Array) -> Network:
    """The antennas are the face that radiates."""
    places, z0 = antenna_places(system), system.impedance
    if system.model == "cascade":
        z_face = z0 * _isotropic(between(places, places), frequencies)
    else:
        z_face = face_impedance(system, frequencies, places, system.antenna_radius)
    return Network(
        feed=np.broadcast_to(np.eye(system.antennas, dtype=complex), z_face.shape),
        crossing=Scaled(1.0),
        radiation=semidefinite_root(z_face.real) / (2 * np.sqrt(z0)) + 0j,
        currents=Scaled(0.5),
        emission=_emission(z_face, z0),
    )


def _isotropic(offset: Array, frequencies: Array) -> Array:
    """The correlation sinc(2r/λ)."""
    distance = np.linalg.norm(offset, axis=-1)
    return np.sinc(2 * distance * frequencies[:, None, None] / SPEED_OF_LIGHT)


def _emission(z_face: Array, impedance: float) -> Array:
    return 2 * np.sqrt(np.maximum(diagonal(z_face).real, 0) / impedance)
