"""Where the elements are, in metres. Layers lie in x-y planes, centred on the z axis."""

import numpy as np

from simband.arrays import Array
from simband.system import System


def grid(rows: int, columns: int, pitch: float, z: float = 0.0) -> Array:
    """[element, xyz], with element = row·columns + column and the columns along x."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    x, y = (column - (columns - 1) / 2) * pitch, (row - (rows - 1) / 2) * pitch
    return np.stack([x, y, np.full_like(x, z)], axis=-1)


def antenna_places(system: System) -> Array:
    columns = system.antennas // system.antenna_rows
    return grid(system.antenna_rows, columns, system.antenna_pitch) * system.wavelength


def atom_places(system: System, z: float = 0.0) -> Array:
    """One face, `z` wavelengths along the axis."""
    return grid(system.rows, system.columns, system.pitch, z) * system.wavelength


def radiator_places(system: System) -> Array:
    return atom_places(system) if system.layers else antenna_places(system)


def between(targets: Array, sources: Array) -> Array:
    """[to, from, xyz]."""
    return targets[:, None] - sources


def feed_offsets(system: System) -> Array:
    return between(atom_places(system, system.feed_gap), antenna_places(system))


def lattice_offsets(system: System, z: float) -> Array:
    """[2·rows − 1, 2·columns − 1, xyz]: every offset between two faces `z` wavelengths apart."""
    shape = 2 * system.rows - 1, 2 * system.columns - 1
    return grid(*shape, system.pitch, z).reshape(*shape, 3) * system.wavelength
