"""Matrices [node, to, from] between faces: written out, or by their structure when large."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from simband.circuit.arrays import Array, squared, transposed
from simband.circuit.impedances import semidefinite_root

_POWER_STEPS = 40
_SMALL = 256  # atoms; up to here an SVD is quick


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
    return times(rows, transposed(block) if isinstance(block, np.ndarray) else block)


def largest_gain(block: Block, atoms: int) -> float:
    """The matrix norm of a block of one node."""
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
    rows, columns = _face_of(kernel)
    row, column = np.divmod(np.arange(rows * columns), columns)
    return kernel[:, row[:, None] - row + rows - 1, column[:, None] - column + columns - 1]


class Convolution(Structured):
    """The matrix of an even kernel, applied by FFT."""

    def __init__(self, kernel: Array) -> None:
        from scipy import fft  # slow to import, and rarely needed

        self._face = rows, columns = _face_of(kernel)
        padded = [fft.next_fast_len(size) for size in kernel.shape[1:]]
        centred = np.pad(
            kernel, [(0, 0), *((0, p - s) for p, s in zip(padded, kernel.shape[1:], strict=True))]
        )
        self._spectrum = fft.fft2(np.roll(centred, (1 - rows, 1 - columns), (1, 2)))[:, None]

    def times(self, rows: Array) -> Array:
        from scipy import fft

        spectrum = fft.fft2(rows.reshape(len(rows), -1, *self._face), self._spectrum.shape[2:])
        spectrum *= self._spectrum
        spread = fft.ifft2(spectrum, overwrite_x=True)
        return spread[..., : self._face[0], : self._face[1]].reshape(rows.shape)


class MirroredRoot(Structured):
    """The symmetric root of an even, real kernel's matrix.

    A face has two mirror symmetries. Waves that are even or odd in each do not mix, so the matrix
    splits into four, and its root takes a sixteenth of the work.
    """

    def __init__(self, kernel: Array) -> None:
        self._face = _face_of(kernel)
        self._parts = []
        for by_row, by_column in product(*map(_even_and_odd, self._face)):
            if size := len(by_row) * len(by_column):
                pairs = _by_offset(by_row) @ kernel @ _by_offset(by_column).T
                pairs = pairs.reshape(-1, *[len(by_row)] * 2, *[len(by_column)] * 2)
                root = semidefinite_root(pairs.swapaxes(2, 3).reshape(-1, size, size))
                self._parts.append((by_row, by_column, root))

    def times(self, rows: Array) -> Array:
        faces = rows.reshape(len(rows), -1, *self._face)
        faces = np.concatenate([faces.real, faces.imag], axis=1)  # or the root would be copied
        total = np.zeros_like(faces)
        for by_row, by_column, root in self._parts:
            modes = by_row @ faces @ by_column.T
            modes = (modes.reshape(*modes.shape[:2], -1) @ root).reshape(modes.shape)
            total += by_row.T @ modes @ by_column
        real, imaginary = np.split(total, 2, axis=1)
        return (real + 1j * imaginary).reshape(rows.shape)


def _face_of(kernel: Array) -> tuple[int, int]:
    return (kernel.shape[1] + 1) // 2, (kernel.shape[2] + 1) // 2


def _even_and_odd(size: int) -> Sequence[Array]:
    """Orthonormal rows [mode, place] along one side of a face."""
    places = np.eye(size)
    even, odd = (places + places[::-1])[: (size + 1) // 2], (places - places[::-1])[: size // 2]
    return [modes / np.linalg.norm(modes, axis=1, keepdims=True) for modes in (even, odd)]


def _by_offset(modes: Array) -> Array:
    """[pair of modes, offset]: how much of the kernel at each offset joins the two."""
    return np.array([np.correlate(one, other, "full") for one in modes for other in modes])
