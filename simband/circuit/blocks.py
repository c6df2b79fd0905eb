"""Matrices [node, to, from] between faces: written out, or by their structure when large."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from simband.arrays import Array, diagonal, squared
from simband.circuit.coupling import semidefinite_root

Face = tuple[int, int]  # rows and columns
_POWER_STEPS = 40
_SMALL = 256  # atoms; up to here an SVD is quick
_SIGNS = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]])  # [parity, mirror image]
_FEWEST_ATOMS = 64  # below it, the extra calls cost more than they save
_SMALL_PART = 64  # up to this size, BLAS multiplies real matrices faster than complex ones
_ASYMMETRY = 1e-12  # of the largest entry; more is not rounding


class Structured(ABC):
    """A symmetric matrix that is never written out."""

    @abstractmethod
    def times(self, rows: Array) -> Array: ...


Block = Array | Structured


def times(rows: Array, block: Block) -> Array:
    """rows [node, ..., n] times each node's matrix."""
    if not isinstance(block, np.ndarray):
        return block.times(rows)
    flat = rows.reshape(len(rows), -1, rows.shape[-1]) @ block
    return flat.reshape(*rows.shape[:-1], -1)


def onward(rows: Array, block: Block) -> Array:
    """Each node's matrix times waves that are kept as rows."""
    return times(rows, block.swapaxes(1, 2) if isinstance(block, np.ndarray) else block)


def largest_gain(block: Block, atoms: int) -> float:
    """The matrix norm of a block of one node."""
    if isinstance(block, Structured) and atoms <= _SMALL:
        block = block.times(np.eye(atoms, dtype=complex)[None])
    if isinstance(block, np.ndarray) and min(block.shape[1:]) <= _SMALL:
        return float(np.linalg.norm(block[0], 2))
    wave = np.random.default_rng(0).standard_normal((1, 1, 2 * atoms)).view(complex)
    for _ in range(_POWER_STEPS):
        wave = times(onward(wave / np.linalg.norm(wave), block).conj(), block).conj()
    return float(squared(wave).sum() ** 0.25)


@dataclass(frozen=True)
class Scaled(Structured):
    """A multiple of the identity."""

    factor: float

    def times(self, rows: Array) -> Array:
        return self.factor * rows


def written_out(kernel: Array) -> Array:
    """The matrix of a `kernel` [node, 2·rows − 1, 2·columns − 1], by the offset between atoms."""
    atoms = np.arange(np.prod(face_of(kernel)))
    return entries(kernel, atoms, atoms)


def entries(kernel: Array, targets: Array, sources: Array) -> Array:
    """The part of a kernel's matrix that joins these atoms."""
    rows, columns = face_of(kernel)
    offsets = np.array(np.divmod(targets[:, None], columns)) - np.divmod(sources[None], columns)
    return kernel[:, offsets[0] + rows - 1, offsets[1] + columns - 1]


class Convolution(Structured):
    """The matrix of an even kernel, applied by FFT."""

    def __init__(self, kernel: Array) -> None:
        from scipy import fft  # slow to import, and rarely needed

        self._face = rows, columns = face_of(kernel)
        padded = [fft.next_fast_len(size) for size in kernel.shape[1:]]
        added = np.subtract(padded, kernel.shape[1:])
        centred = np.pad(kernel, [(0, 0), (0, added[0]), (0, added[1])])
        self._spectrum = fft.fft2(np.roll(centred, (1 - rows, 1 - columns), (1, 2)))[:, None]

    def times(self, rows: Array) -> Array:
        from scipy import fft

        spectrum = fft.fft2(rows.reshape(len(rows), -1, *self._face), self._spectrum.shape[2:])
        spectrum *= self._spectrum
        spread = fft.ifft2(spectrum, overwrite_x=True)
        return spread[..., : self._face[0], : self._face[1]].reshape(rows.shape)


def face_of(kernel: Array) -> Face:
    return (kernel.shape[1] + 1) // 2, (kernel.shape[2] + 1) // 2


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

    With the images outermost, one product mixes them for all rows.
    """
    images, places, _ = _folding(face)
    row = np.arange(rows)[:, None]
    quadrant = images.shape[1]
    image, place = np.divmod(places, quadrant)
    return images[:, None] + row * len(places), (image * rows + row) * quadrant + place


class Mirrored(Structured):
    """A matrix that shares a face's two mirror symmetries.

    Waves that are even or odd in each mirror do not mix, so it splits into four `parts` [node,
    parity, place, place], in an orthonormal basis of modes. A product then takes a quarter of the
    work, and a root a sixteenth.
    """

    def __init__(self, face: Face, parts: Array) -> None:
        self._face = face
        self._signs = _SIGNS.astype(parts.real.dtype)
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
