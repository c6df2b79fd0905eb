"""The array type, and the small array helpers that all the arithmetic shares."""

import hashlib
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simband.errors import InputError

Array = NDArray[Any]
LARGEST_VALUE = 1e30
TINY = float(np.finfo(float).tiny)  # keeps a divisor above 0


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def hermitian(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    return matrices.diagonal(axis1=-2, axis2=-1)


@cache
def identity(size: int) -> Array:
    """`np.eye`, which takes as long as a product of matrices this small. It is read-only."""
    return np.broadcast_to(np.eye(size), (size, size))


def squared(values: Array) -> Array:
    """|z|², without the square root of `abs`."""
    return values.real**2 + values.imag**2


def weighted_mean(values: Array, weights: Array) -> Array:
    """Over the last axis, which is kept. `np.average` spends most of its time on checks."""
    return (values * weights).sum(axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)


def wrap(phases: Array) -> Array:
    """The projection Π onto [0, 2π) of the paper's Eq. (9)."""
    wrapped = np.mod(phases, 2 * np.pi)
    return wrapped * (wrapped != 2 * np.pi)  # -1e-17 rounds up to 2π


def chosen(samples: Array, these: Array, others: Array) -> Array:
    """`these` for the marked samples, and `others` for the rest."""
    marks = np.asarray(samples)
    return np.where(marks.reshape(marks.shape + (1,) * (these.ndim - marks.ndim)), these, others)


def records_of(**fields: Array) -> Array:
    """[sample]: one record with named fields, from arrays [sample, ...]."""
    layout = [(name, values.dtype, values.shape[1:]) for name, values in fields.items()]
    records = np.empty(len(next(iter(fields.values()))), layout)
    for name, values in fields.items():
        records[name] = values
    return records


def digest(*arrays: Array) -> str:
    """A SHA-256 of the arrays' shapes and contents."""
    state = hashlib.sha256()
    for array in arrays:
        state.update(f"{array.dtype}{array.shape}".encode())
        state.update(np.ascontiguousarray(array).tobytes())
    return state.hexdigest()


def checked_array(name: str, values: Any, dtype: type) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"'{name}' is not one array; give rows of equal length") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"'{name}' holds {array.dtype.name} values; save it as plain numbers")
    unusable = ~(np.abs(array) <= np.float64(LARGEST_VALUE))
    if unusable.any():
        raise InputError(
            f"'{name}' holds NaN, infinity or values above {LARGEST_VALUE:g}; "
            "remove or replace them"
        )
    if dtype is float:
        array = real_array(name, array)
    return array.astype(dtype, order="C", copy=False)


def real_array(name: str, values: Any) -> Array:
    array = np.asarray(values)
    if array.dtype.kind == "c" and array.imag.any():
        raise InputError(f"'{name}' is complex; give real numbers (np.angle turns t into phases)")
    try:
        return array.real.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"'{name}' holds {array.dtype.name} values; give real numbers") from None
