"""The coupling of a system: y-directed Chu antennas, unless a table replaces them."""

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.band import Band
from simband.circuit.geometry import offsets
from simband.circuit.impedances import Impedances
from simband.circuit.system import SPEED_OF_LIGHT, System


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


def chu_impedances(system: System, frequencies: Array) -> Impedances:
    wavenumber = 2 * np.pi * frequencies[:, None, None] / SPEED_OF_LIGHT
    atom, antenna = (
        system.impedance * self_impedance(wavenumber, radius * system.wavelength)
        for radius in (system.resolved_atom_radius, system.antenna_radius)
    )
    within_face, across_gap, from_antennas = offsets(system)
    itself = np.eye(system.atoms, dtype=bool)
    within_face[itself] = 1.0  # any distance but 0: the self impedance replaces these entries
    return Impedances(
        z_face=np.where(itself, atom, atom.real * mutual_impedance(wavenumber, within_face)),
        z_gap=atom.real * mutual_impedance(wavenumber, across_gap),
        z_feed=np.sqrt(atom.real * antenna.real) * mutual_impedance(wavenumber, from_antennas),
    )


def impedances(system: System, band: Band, frequencies: Array) -> Impedances:
    """The system's coupling at frequencies inside one of its bands."""
    if system.coupling is None:
        return chu_impedances(system, frequencies)
    table = system.coupling
    blocks = table.at(frequencies, band, system.bands)
    if table.z_feed is not None:
        return Impedances(**{"z_gap": np.zeros_like(blocks["z_face"]), **blocks})
    mixed = chu_impedances(system, frequencies)._replace(**blocks)
    if table.z_gap is None and system.layers > 1:
        mend = "its faces do not suit the built-in model's gap; add its own 'z_gap'"
        table.check_physical(mixed.gap_network, frequencies, system.impedance, mend)
    return mixed
