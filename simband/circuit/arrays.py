"""The array type, and the small array helpers that all the arithmetic shares."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    return matrices.diagonal(axis1=-2, axis2=-1)


def squared(values: Array) -> Array:
    """|z|², without the square root of `abs`."""
    return values.real**2 + values.imag**2


def wrap(phases: Array) -> Array:
    """The paper's projection Π onto [0, 2π)."""
    wrapped = np.mod(phases, 2 * np.pi)
    return np.where(wrapped == 2 * np.pi, 0.0, wrapped)  # -1e-17 rounds up to 2π


def digest(*arrays: Array) -> str:
    """A SHA-256 of the arrays' shapes and contents."""
    state = hashlib.sha256()
    for array in arrays:
        state.update(f"{array.dtype}{array.shape}".encode())
        state.update(np.ascontiguousarray(array).tobytes())
    return state.hexdigest()
