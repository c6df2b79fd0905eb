"""The coupling of two faces between two ground planes, as a sum over mirror images."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from simband.arrays import Array
from simband.circuit.coupling.chu import mutual_impedance

_FAINTEST = 1e-10  # the amplitude of the last image that counts
_FRESNEL_PHASE = 4.0  # rad across a face, below which an image counts as far
_FAR_NODES = 16  # they give the far images' sum to about 1e-10
_AT_ONCE = 2**16  # far images


def between_planes(
    wavenumber: Array, offsets: Array, z: float, height: float, spacing: float, reflection: float
) -> Array:
    """S(z) of the manual, as [frequency, *offsets' shape], for `offsets` [..., xyz] within a face.

    The source lies `height` before one of two planes that are `spacing` apart, and the target lies
    `z` further on. Lengths are in metres, and `wavenumber` is [frequency, 1, 1].
    """
    most = math.ceil(math.log(_FAINTEST) / math.log(max(reflection, _FAINTEST)))
    bounces = np.arange(-most, most + 1)
    is_odd = bounces % 2
    distances = np.abs((bounces + is_odd) * spacing - 2 * height * is_odd - z)
    sizes = (1 - 2 * is_odd) * reflection ** np.abs(bounces)

    def coupling_at(distances: Array) -> Array:
        shifts = distances[:, None, None, None] * np.array([0, 0, 1])
        return mutual_impedance(wavenumber[:, None], offsets + shifts)

    reach = np.linalg.norm(offsets, axis=-1).max()
    far = max(wavenumber.max() * reach**2 / (2 * _FRESNEL_PHASE), 2 * reach, spacing)
    is_near = distances < far
    near, again = np.unique(distances[is_near], return_inverse=True)
    total = np.einsum("i,fi...->f...", np.bincount(again, sizes[is_near]), coupling_at(near))
    nodes, weights = _far_nodes(wavenumber[:, 0], distances[~is_near], sizes[~is_near], far)
    return total + np.einsum("fi,fi...->f...", weights, coupling_at(nodes))


def _far_nodes(
    wavenumber: Array, distances: Array, sizes: Array, far: float
) -> tuple[Array, Array]:
    """A few distances, and weights [frequency, node] with which they stand for all far images.

    Without its factor e^(−jkz)/z, a far image's coupling is smooth in 1/z. So it is interpolated,
    and only that factor is summed over the hundreds of images.
    """
    points = chebyshev.chebpts1(_FAR_NODES)
    moments = np.zeros((len(wavenumber), _FAR_NODES), complex)
    for first in range(0, len(distances), _AT_ONCE):
        z, size = distances[first : first + _AT_ONCE], sizes[first : first + _AT_ONCE]
        basis = chebyshev.chebvander(2 * far / z - 1, _FAR_NODES - 1)
        moments += (size * np.exp(-1j * wavenumber * z) / z) @ basis
    nodes = 2 * far / (points + 1)
    weights = moments @ np.linalg.inv(chebyshev.chebvander(points, _FAR_NODES - 1))
    return nodes, weights * nodes * np.exp(1j * wavenumber * nodes)
