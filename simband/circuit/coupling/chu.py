"""The coupling of a system: y-directed Chu antennas, unless a table replaces them."""

import numpy as np

from simband.arrays import Array
from simband.circuit.band import Band
from simband.circuit.coupling.impedances import Impedances
from simband.circuit.geometry import atom_places, between, feed_offsets
from simband.system import SPEED_OF_LIGHT, System


def self_impedance(wavenumber: Array, radius: float) -> Array:
    """Z₁₁/Z0 = 1/u + u/(1 + u) with u = jka."""
    u = 1j * wavenumber * radius
    return 1 / u + u / (1 + u)


def mutual_impedance(wavenumber: Array, offset: Array) -> Array:
    """Z₁₂/√(Re Z₁·Re Z₂) of two elements `offset` [..., xyz] apart."""
    distance = np.linalg.norm(offset, axis=-1)
    along_axis = (offset[..., 1] / distance) ** 2  # cos²ψ
    x = wavenumber * distance
    near_field = (1 - 3 * along_axis) * (1j / x**2 + 1 / x**3)
    return 1.5j * np.exp(-1j * x) * ((1 - along_axis) / x - near_field)


def face_impedance(system: System, frequencies: Array, places: Array, radius: float) -> Array:
    """[frequency, element, element] within one face of elements of `radius` wavelengths."""
    wavenumber = 2 * np.pi * frequencies[:, None, None] / SPEED_OF_LIGHT
    own = system.impedance * self_impedance(wavenumber, radius * system.wavelength)
    offset, itself = between(places, places), np.eye(len(places), dtype=bool)
    offset[itself] = 1.0  # any distance but 0: the self impedance replaces these entries
    return np.where(itself, own, own.real * mutual_impedance(wavenumber, offset))


def chu_impedances(system: System, frequencies: Array) -> Impedances:
    wavenumber = 2 * np.pi * frequencies[:, None, None] / SPEED_OF_LIGHT
    atom, antenna = (
        system.impedance * self_impedance(wavenumber, radius * system.wavelength).real
        for radius in (system.resolved_atom_radius, system.antenna_radius)
    )
    face, next_face = atom_places(system), atom_places(system, system.gap)
    return Impedances(
        z_face=face_impedance(system, frequencies, face, system.resolved_atom_radius),
        z_gap=atom * mutual_impedance(wavenumber, between(next_face, face)),
        z_feed=np.sqrt(atom * antenna) * mutual_impedance(wavenumber, feed_offsets(system)),
    )


def impedances(system: System, band: Band, frequencies: Array) -> Impedances:
    """The system's coupling at frequencies inside one of its bands."""
    if system.coupling is None:
        return chu_impedances(system, frequencies)
    table = system.coupling.trimmed(system.bands, system.design_frequency)
    blocks = table.at(frequencies, band)
    if table.z_feed is not None:
        return Impedances(**{"z_gap": np.zeros_like(blocks["z_face"]), **blocks})
    mixed = chu_impedances(system, frequencies)._replace(**blocks)
    if table.z_gap is None and system.layers > 1:
        mend = "its faces do not suit the built-in model's gap; add its own 'z_gap'"
        table.check_physical(mixed.gap_network, frequencies, system.impedance, mend)
    return mixed
