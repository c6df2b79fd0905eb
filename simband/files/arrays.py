"""Users' arrays from .npz, HDF5 and MATLAB files, told apart by their contents."""

import contextlib
import difflib
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simband.circuit.arrays import Array
from simband.errors import InputError, SimbandWarning
from simband.machine import check_memory

_FORMATS = "save it as .npz, HDF5 or MATLAB (v5 to v7.3)"
_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"))


@dataclass(frozen=True)
class StoredArray:
    """An array that is read in slices of its first axis, so that it need not fit in memory."""

    name: str
    shape: tuple[int, ...]
    _read: Callable[[slice], Array]

    def read(self, rows: slice = slice(None)) -> Array:
        count = len(range(*rows.indices(self.shape[0]))) if self.shape else 1
        _check_size(self.name, (count, *self.shape[1:]))
        with _reading(f"'{self.name}' "):
            return self._read(rows)


@contextlib.contextmanager
def open_arrays(
    path: Path, required: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[dict[str, StoredArray]]:
    """The named arrays, in any letter case. Errors do not name the file; see `naming`."""
    with contextlib.ExitStack() as stack:
        with _reading(""):
            openers = _openers(path, stack)
            by_lower_case = {name.lower(): name for name in openers}
            arrays = {
                name: openers[stored](name)
                for name in (*required, *optional)
                if (stored := name if name in openers else by_lower_case.get(name))
            }
        for name in required:
            if name not in arrays:
                held = ", ".join(list(openers)[:12]) or "nothing"
                raise InputError(f"has no array '{name}' (it holds: {held}); save it by that name")
        for name in set(optional) - arrays.keys():
            for near in difflib.get_close_matches(
                name, by_lower_case.keys() - arrays.keys(), 1, 0.65
            ):
                message = f"{path}: '{by_lower_case[near]}' is ignored; did you mean '{name}'?"
                warnings.warn(message, SimbandWarning, stacklevel=2)
        yield arrays


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before what is wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def fitted_shape(found: tuple[int, ...], each: tuple[int, ...]) -> tuple[int, ...] | None:
    """`found` as (count, *each), if only the first axis or MATLAB's trailing ones are missing."""
    for shape in (found, (1, *found)):
        padded = shape + (1,) * (len(each) + 1 - len(shape))
        if padded[1:] == each and padded[0] > 0:
            return padded
    return None


@contextlib.contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    except Exception as error:  # each library has its own errors for a broken file
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{what}is damaged ({cause}); save it again") from None


def _openers(path: Path, stack: contextlib.ExitStack) -> dict[str, Callable[[str], StoredArray]]:
    stream = stack.enter_context(path.open("rb"))
    start = stream.read(128)
    stream.seek(0)
    if start.startswith(b"PK"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        return {
            member.removesuffix(".npy"): _bound(_from_npy, archive, member, stack)
            for member in archive.namelist()
        }
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")) or h5py.is_hdf5(path):
        file = stack.enter_context(h5py.File(stream, "r"))
        is_matlab = start.startswith(b"MATLAB")
        return {name: _bound(_from_hdf5, file, name, is_matlab) for name in file}
    if start[126:] in (b"IM", b"MI"):
        from scipy.io import whosmat

        return {
            name: _bound(_from_matlab, stream, name, shape) for name, shape, _ in whosmat(stream)
        }
    if start.startswith(b"\x93NUMPY"):
        raise InputError(
            "is a single unnamed array; save it by name, as np.savez(file, name=array)"
        )
    raise InputError(f"is not a file of arrays (a pickle is never loaded); {_FORMATS}")


def _bound(opener: Callable[..., StoredArray], *arguments: Any) -> Callable[[str], StoredArray]:
    return lambda name: opener(name, *arguments)


def _from_npy(
    name: str, archive: zipfile.ZipFile, member: str, stack: contextlib.ExitStack
) -> StoredArray:
    stream = stack.enter_context(archive.open(member))
    npy = np.lib.format
    header = (
        npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    )
    shape, is_fortran, dtype = header(stream)
    if dtype.hasobject:
        raise InputError(
            f"'{name}' holds pickled objects, which are never loaded; save plain numbers"
        )
    _check_numeric(name, dtype)
    start, row_bytes = stream.tell(), math.prod(shape[1:]) * dtype.itemsize
    if is_fortran or not shape:  # its rows are scattered over the whole file
        _check_size(name, shape)
        flat = np.frombuffer(stream.read(math.prod(shape) * dtype.itemsize), dtype)
        return _in_memory(name, flat.reshape(shape, order="F"))

    def read(rows: slice) -> Array:
        first, stop, _ = rows.indices(shape[0])
        if stream.tell() != start + first * row_bytes:
            stream.seek(start + first * row_bytes)
        data = stream.read((stop - first) * row_bytes)
        return np.frombuffer(data, dtype).reshape(stop - first, *shape[1:])

    return StoredArray(name, shape, read)


def _from_hdf5(name: str, file: h5py.File, stored: str, is_matlab: bool) -> StoredArray:
    dataset = file[stored]
    matlab_class = dataset.attrs.get("MATLAB_class")
    if not isinstance(dataset, h5py.Dataset) or matlab_class in (b"char", b"cell", "char", "cell"):
        raise InputError(f"'{name}' is a group, struct, cell or text; save it as plain numbers")
    fields = {field.lower(): field for field in dataset.dtype.names or ()}
    parts = next(
        ([fields[p] for p in pair] for pair in _COMPLEX_FIELDS if {*pair} == {*fields}), None
    )
    if parts is None:
        _check_numeric(name, dataset.dtype)
    is_reversed = is_matlab or matlab_class is not None

    def read(rows: slice) -> Array:
        index = (..., rows) if is_reversed else rows
        values = np.asarray(dataset[index if dataset.shape else ()])
        if parts:
            values = values[parts[0]] + 1j * values[parts[1]]
        return values.T if is_reversed else values

    return StoredArray(name, dataset.shape[::-1] if is_reversed else dataset.shape, read)


def _from_matlab(name: str, stream: Any, stored: str, shape: tuple[int, ...]) -> StoredArray:
    from scipy.io import loadmat

    _check_size(name, shape)
    stream.seek(0)
    values = np.asarray(loadmat(stream, variable_names=[stored])[stored])
    _check_numeric(name, values.dtype)
    return _in_memory(name, values)


def _in_memory(name: str, values: Array) -> StoredArray:
    return StoredArray(name, values.shape, lambda rows: values[rows] if values.ndim else values)


def _check_numeric(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "iufc":
        raise InputError(
            f"'{name}' holds text, objects, cells or structs; save it as plain numbers"
        )


def _check_size(name: str, shape: tuple[int, ...]) -> None:
    check_memory(32 * math.prod(shape), f"'{name}' of shape {shape}", "save less of it")
