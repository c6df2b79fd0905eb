"""The impedances of y-directed Chu antennas, which are small dipoles, each inside a sphere.

Between two ground planes, their coupling is a sum over mirror images.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from simband.arrays import Array
from simband.circuit.geometry import between

_FAINTEST = 1e-10  # the amplitude of the last image that counts
_FRESNEL_PHASE = 4.0  # rad across a face, below which an image counts as far
_FAR_NODES = 16  # they give the far images' sum to about 1e-10
_MOST_BOUNCES = 2**15  # that are summed one by one; a plane that needs more gets `_endless`
_VERY_FAR = 16  # times the nearest far image, from where `_endless` has no cancellation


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


def between_planes(
    wavenumber: Array, offsets: Array, z: float, height: float, spacing: float, reflection: float
) -> Array:
    """S(z) of the manual, as [frequency, *offsets' shape], for `offsets` [..., xyz] within a face.

    The source lies `height` before one of two planes that are `spacing` apart, and the target lies
    `z` further on. Lengths are in metres, and `wavenumber` is [frequency, 1, 1].
    """

    def images(bounces: Array) -> tuple[Array, Array]:
        is_odd = bounces % 2
        distances = np.abs((bounces + is_odd) * spacing - 2 * height * is_odd - z)
        return distances, (1 - 2 * is_odd) * reflection ** np.abs(bounces)

    def coupling_at(distances: Array) -> Array:
        shifts = distances[:, None, None, None] * np.array([0, 0, 1])
        return mutual_impedance(wavenumber[:, None], offsets + shifts)

    k = wavenumber[:, 0]
    reach = np.linalg.norm(offsets, axis=-1).max()
    far = max(k.max() * reach**2 / (2 * _FRESNEL_PHASE), 2 * reach, spacing)
    most = math.ceil(math.log(_FAINTEST) / math.log(max(reflection, _FAINTEST)))
    moments = np.zeros((len(k), _FAR_NODES), complex)
    if most > _MOST_BOUNCES:
        most = math.ceil(_VERY_FAR * far / spacing) + 2
        firsts = images(np.array([-most - 2, -most - 1, most + 1, most + 2]))
        moments += _endless(k, *firsts, 2 * spacing, reflection**2, far)
    distances, sizes = images(np.arange(-most, most + 1))
    is_near = distances < far
    near, again = np.unique(distances[is_near], return_inverse=True)
    total = np.einsum("i,fi...->f...", np.bincount(again, sizes[is_near]), coupling_at(near))

    # Without its factor e^(−jkz)/z, a far image's coupling is smooth in 1/z. So it is interpolated
    # between a few nodes, and only that factor is summed over the hundreds of images.
    beyond = distances[~is_near]
    basis = chebyshev.chebvander(2 * far / beyond - 1, _FAR_NODES - 1)
    moments += (sizes[~is_near] * np.exp(-1j * k * beyond) / beyond) @ basis
    points = chebyshev.chebpts1(_FAR_NODES)
    nodes = 2 * far / (points + 1)
    weights = moments @ np.linalg.inv(chebyshev.chebvander(points, _FAR_NODES - 1))
    weights = weights * nodes * np.exp(1j * k * nodes)
    return total + np.einsum("fi,fi...->f...", weights, coupling_at(nodes))


def _endless(
    wavenumber: Array, distances: Array, sizes: Array, step: float, ratio: float, far: float
) -> Array:
    """[frequency, m]: Σ size·e^(−jkz)/z·T_m(2·far/z − 1) over endless rows of images.

    A row starts at one of `distances`. Each next image is `step` further and `ratio` times as
    strong. With (far/z)^(p+1) = ∫ t^p/p!·e^(−tz/far) dt, a row is a geometric series inside the
    integral. The trapezoid rule in ln t takes that to rounding, even where the planes resonate.
    """
    log_step = 0.2
    t = np.exp(np.arange(-50, 2, log_step))
    exponents = 1j * wavenumber + t / far
    firsts = np.exp(-exponents[..., None] * distances) @ sizes
    rows = firsts / (1 - ratio * np.exp(-exponents * step))
    powers = np.stack([t ** (p + 1) / math.factorial(p) for p in range(_FAR_NODES)], axis=-1)
    by_power = rows @ powers * (log_step / far)
    polynomials = (Chebyshev.basis(m, [0, 1]).convert(kind=Polynomial) for m in range(_FAR_NODES))
    return np.stack([by_power[:, : len(each)] @ each.coef for each in polynomials], axis=-1)
