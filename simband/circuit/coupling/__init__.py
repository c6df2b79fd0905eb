"""The coupling of a stack as impedances, and its conversion to waves."""

from typing import NamedTuple

import numpy as np

from simband.arrays import Array, transposed


class Impedances(NamedTuple):
    """In Ω, each with a leading frequency axis."""

    z_face: Array  # [frequency, atom, atom] within one face
    z_gap: Array  # [frequency, atom, atom] to a layer from the one before it
    z_feed: Array  # [frequency, atom, antenna] to the first layer from the antennas

    @property
    def gap_network(self) -> Array:
        """The 2M ports of one gap: a layer's output face, then the next one's input face."""
        return np.block([[self.z_face, transposed(self.z_gap)], [self.z_gap, self.z_face]])


def loaded_admittance(z: Array, impedance: float) -> Array:
    """Y = (Z + Z0)⁻¹."""
    return np.linalg.inv(z + impedance * np.eye(z.shape[-1]))


def scattering(admittance: Array, impedance: float) -> Array:
    """S = I − 2·Z0·Y."""
    return np.eye(admittance.shape[-1]) - 2 * impedance * admittance


def semidefinite_root(matrices: Array) -> Array:
    """The symmetric root. A dense grid's matrix is only semi-definite, so Cholesky would fail."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ transposed(vectors)
