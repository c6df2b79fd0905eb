"""Matrices [node, to, from] between faces: written out, or by their structure when large."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from simband.arrays import Array, squared, transposed

Face = tuple[int, int]  # rows and columns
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


def face_of(kernel: Array) -> Face:
    return (kernel.shape[1] + 1) // 2, (kernel.shape[2] + 1) // 2
