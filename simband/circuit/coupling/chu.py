"""The impedances of y-directed Chu antennas: small dipoles, each inside a sphere."""

import numpy as np

from simband.arrays import Array
from simband.circuit.geometry import between


def self_impedance(wavenumber: Array, radius: float) -> Array:
    """Z₁₁/Z0 = 1/u + u/(1 + u) with u = jka."""
    u = 1j * wavenumber * radius
    return 1 / u + u / (1 + u)


def mutual_impedance(wavenumber: Array, offset: Array) -> Array:
    """Z₁₂/√(Re Z₁·Re Z₂) of two elements `offset` [..., xyz] apart, or 0 if they coincide."""
    distance = np.linalg.norm(offset, axis=-1)
    is_apart = distance > 0
    distance = np.where(is_apart, distance, 1)
    along_axis = (offset[..., 1] / distance) ** 2  # cos²ψ
    x = wavenumber * distance
    near_field = (1 - 3 * along_axis) * (1j / x**2 + 1 / x**3)
    return 1.5j * is_apart * np.exp(-1j * x) * ((1 - along_axis) / x - near_field)


def face_impedance(wavenumber: Array, places: Array, own: Array) -> Array:
    """[frequency, element, element] within one face, whose elements have the impedance `own`."""
    mutual = own.real * mutual_impedance(wavenumber, between(places, places))
    return np.where(np.eye(len(places), dtype=bool), own, mutual)


def dipole_pattern(offset: Array) -> Array:
    """√1.5·sin ψ, with ψ the angle of `offset` [..., xyz] from the y axis."""
    reach = np.maximum(np.linalg.norm(offset, axis=-1), 1e-9)
    return np.sqrt(1.5) * np.hypot(offset[..., 0], offset[..., 2]) / reach
