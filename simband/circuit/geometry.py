"""Where the elements are, in metres. Layers lie in x-y planes, centred on the z axis."""

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.system import System


def grid(rows: int, columns: int, pitch: float, z: float = 0.0) -> Array:
    """[element, xyz], with element = row·columns + column and the columns along x."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    x, y = (column - (columns - 1) / 2) * pitch, (row - (rows - 1) / 2) * pitch
    return np.stack([x, y, np.full_like(x, z)], axis=-1)


def offsets(system: System) -> tuple[Array, Array, Array]:
    """[to, from, xyz] within a face, across a gap, and from the antennas to the first layer."""
    face = grid(system.rows, system.columns, system.pitch)
    next_face = grid(system.rows, system.columns, system.pitch, system.gap)
    antennas = grid(1, system.antennas, system.antenna_pitch)

    def between(targets: Array, sources: Array) -> Array:
        return (targets[:, None] - sources) * system.wavelength

    return between(face, face), between(next_face, face), between(next_face, antennas)
