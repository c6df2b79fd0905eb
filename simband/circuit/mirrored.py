"""Blocks that share a face's two mirror symmetries.

Waves that are even or odd in each mirror do not mix, so such a matrix splits into four. A product
then takes a quarter of the work, and a root a sixteenth.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from simband.arrays import Array, diagonal
from simband.circuit.blocks import Block, Face, Structured, entries, face_of
from simband.circuit.coupling.impedances import semidefinite_root

_SIGNS = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]])  # [parity, mirror image]
_FEWEST_ATOMS = 64  # below it, the extra calls cost more than they save
_SMALL_PART = 64  # up to this size, BLAS multiplies real matrices faster than complex ones
_ASYMMETRY = 1e-12  # of the largest entry; more is not rounding


class _Folding(NamedTuple):
    images: Array  # [mirror image, place in a quadrant]: the atom
    places: Array  # [atom]: where it is in the flattened `images`
    shares: Array  # [place]: below 1 on a mirror line, where an atom is its own image


@cache
def _folding(face: Face) -> _Folding:
    atoms = np.arange(face[0] * face[1]).reshape(face)
    quadrant = slice((face[0] + 1) // 2), slice((face[1] + 1) // 2)
    images = np.array([atoms[::y, ::x][quadrant].ravel() for y in (1, -1) for x in (1, -1)])
    _, places, counts = np.unique(images, return_index=True, return_counts=True)
    return _Folding(images, places, 1 / counts[images[0]])


@lru_cache(maxsize=8)
def _orders(face: Face, rows: int) -> tuple[Array, Array]:
    """Indices from flattened [row, atom] to [mirror image, row, place], and back.

    With the images outermost, one product is_digital them for all rows.
    """
    images, places, _ = _folding(face)
    row, quadrant = np.arange(rows)[:, None], images.shape[1]
    image, place = np.divmod(places, quadrant)
    return images[:, None] + row * len(places), (image * rows + row) * quadrant + place


class Mirrored(Structured):
    """`parts` [node, parity, place, place] are the matrix in an orthonormal basis of modes."""

    def __init__(self, face: Face, parts: Array) -> None:
        self._face, self._signs = face, _SIGNS.astype(parts.real.dtype)
        lengths = np.sqrt(_folding(face).shares).astype(self._signs.dtype)
        self._parts = parts * (lengths[:, None] / lengths / len(_SIGNS))
        self._is_small = parts.shape[-1] <= _SMALL_PART
        if self._is_small:
            self._parts = _on_real_pairs(self._parts)

    def times(self, rows: Array) -> Array:
        rows = rows.astype(np.result_type(self._signs, np.complex64), copy=False)
        folded, unfolded = _orders(self._face, rows[0].size // rows.shape[-1])
        images = rows.reshape(len(rows), -1).take(folded, axis=-1, mode="wrap")  # skips a check
        pairs = images.view(self._signs.dtype)  # of real and imaginary parts
        by_image = pairs.reshape(len(rows), len(_SIGNS), -1)
        modes = self._signs @ by_image
        self._multiply(modes.reshape(pairs.shape), out=pairs)
        moved = np.matmul(self._signs, by_image, out=modes).view(rows.dtype).reshape(len(rows), -1)
        return moved.take(unfolded, axis=-1, mode="wrap").reshape(rows.shape)

    def _multiply(self, pairs: Array, out: Array) -> None:
        parts = self._parts
        if self._is_small:
            np.matmul(pairs, parts, out=out)
        elif np.iscomplexobj(parts):
            np.matmul(pairs.view(parts.dtype), parts, out=out.view(parts.dtype))
        else:  # NumPy would copy the parts into complex ones
            both = np.concatenate([pairs[..., ::2], pairs[..., 1::2]], axis=2) @ parts
            out[..., ::2], out[..., 1::2] = np.split(both, 2, axis=2)


def quickest(matrices: Array, face: Face, precision: type = complex) -> Block:
    """`matrices` [node, atom, atom], split if they have all the symmetries and that pays."""
    if matrices.shape[-1] >= _FEWEST_ATOMS and _is_symmetric(matrices, face):
        parts = _parts(face, lambda rows, columns: matrices[:, rows[:, None], columns])
        return Mirrored(face, parts.astype(precision))
    return matrices.astype(precision, copy=False)


def mirrored_root(kernel: Array) -> Mirrored:
    """The symmetric root of an even, real kernel's matrix, which is never written out."""
    face = face_of(kernel)
    parts = _parts(face, partial(entries, kernel))
    for part in parts.swapaxes(0, 1):
        # A mode that is odd across the mirror line on which its atom lies does not exist.
        exists = diagonal(part) != 0
        part[:] = semidefinite_root(part) * (exists[..., None] & exists[:, None])
    return Mirrored(face, parts)


def _parts(face: Face, between: Callable[[Array, Array], Array]) -> Array:
    images, _, shares = _folding(face)
    same, across, down, both = (between(images[0], image) for image in images)
    parts = np.empty((len(same), len(_SIGNS), *same.shape[1:]), same.dtype)
    for parity, (_, x, y, _) in enumerate(_SIGNS):
        parts[:, parity] = (same + x * across) + y * (down + x * both)
    parts *= np.sqrt(np.outer(shares, shares))
    return parts


def _is_symmetric(matrices: Array, face: Face) -> bool:
    by_place = matrices.reshape(-1, *face, *face)
    allowed = _ASYMMETRY * np.abs(matrices).max()
    images = np.flip(by_place, (1, 3)), np.flip(by_place, (2, 4)), by_place.transpose(0, 3, 4, 1, 2)
    return all(np.abs(image - by_place).max() <= allowed for image in images)


def _on_real_pairs(matrices: Array) -> Array:
    """The real matrices that do the same to rows of (real, imaginary) pairs."""
    both = np.stack([matrices + 0j, 1j * matrices], axis=-2)
    return both.view(both.real.dtype).reshape(*matrices.shape[:-2], -1, 2 * matrices.shape[-1])
