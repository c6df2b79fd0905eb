"""Where the elements are. Layers lie in x-y planes, centred on the z axis."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simband.arrays import Array

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """The lengths of one stack, in wavelengths of `design_frequency`. Places are in metres."""

    design_frequency: float
    layers: int
    rows: int
    columns: int
    pitch: float
    atom_radius: float
    depth: float  # from the antennas to the last layer
    layer_gap: float | None  # None spreads the layers evenly over the depth
    antennas: int
    antenna_rows: int
    antenna_pitch: float
    antenna_radius: float

    @property
    def atoms(self) -> int:
        return self.rows * self.columns

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.design_frequency

    @property
    def gap(self) -> float:
        """From one layer to the next."""
        return self.layer_gap or self.depth / max(self.layers, 1)

    @property
    def feed_gap(self) -> float:
        """From the antennas to the first layer."""
        if self.layer_gap is None:
            return self.gap
        return self.depth - max(self.layers - 1, 0) * self.layer_gap

    def antenna_places(self) -> Array:
        """[antenna, xyz]."""
        columns = self.antennas // self.antenna_rows
        return grid(self.antenna_rows, columns, self.antenna_pitch) * self.wavelength

    def atom_places(self, z: float = 0.0) -> Array:
        """[atom, xyz] of one face, `z` wavelengths along the axis."""
        return grid(self.rows, self.columns, self.pitch, z) * self.wavelength

    def feed_offsets(self, further: float = 0.0) -> Array:
        """[atom, antenna, xyz] to the first face, or to one that is `further` wavelengths on."""
        return between(self.atom_places(self.feed_gap + further), self.antenna_places())

    def lattice_offsets(self, z: float) -> Array:
        """[2·rows − 1, 2·columns − 1, xyz]: every offset between faces `z` wavelengths apart."""
        shape = 2 * self.rows - 1, 2 * self.columns - 1
        return grid(*shape, self.pitch, z).reshape(*shape, 3) * self.wavelength


def grid(rows: int, columns: int, pitch: float, z: float = 0.0) -> Array:
    """[element, xyz], with element = row·columns + column and the columns along x."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    x, y = (column - (columns - 1) / 2) * pitch, (row - (rows - 1) / 2) * pitch
    return np.stack([x, y, np.full_like(x, z)], axis=-1)


def between(targets: Array, sources: Array) -> Array:
    """[to, from, xyz]."""
    return targets[:, None] - sources


def directions(azimuths: ArrayLike, elevations: ArrayLike) -> Array:
    """Unit vectors [..., xyz], from degrees."""
    across, up = np.broadcast_arrays(np.radians(azimuths), np.radians(elevations))
    return np.stack([np.cos(up) * np.sin(across), np.sin(up), np.cos(up) * np.cos(across)], -1)


def wavenumbers(frequencies: Array) -> Array:
    """[frequency, 1, 1] in rad/m, which broadcasts against a matrix."""
    return 2 * np.pi * frequencies[:, None, None] / SPEED_OF_LIGHT
