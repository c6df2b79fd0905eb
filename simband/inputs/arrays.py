"""Users' arrays from .npz, HDF5 and MATLAB files, told apart by their contents."""

import contextlib
import difflib
import math
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from simband.arrays import Array
from simband.errors import InputError, suggestion, warn
from simband.inputs.any_hdf5 import hdf5_arrays
from simband.inputs.stored_array import (
    Openers,
    StoredArray,
    check_numeric,
    check_size,
    in_memory,
    reading,
)
from simband.machine import check_memory


@contextlib.contextmanager
def open_arrays(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    one_of: Sequence[str] = (),
    called: Mapping[str, str] | None = None,
) -> Iterator[dict[str, StoredArray]]:
    """The named arrays, in any letter case. Errors do not name the file; see `naming`.

    `called` has the file's own names for some of them.
    """
    with contextlib.ExitStack() as stack:
        with reading():
            openers = _openers(path, stack)
            for name, own in (called or {}).items():
                if own not in openers:
                    raise InputError(f"has no array '{own}'; {suggestion(own, openers)}")
                openers = {**openers, name: openers[own]}
            by_lower_case = {name.lower(): name for name in openers}
            arrays = {
                name: openers[stored](name)
                for name in (*required, *optional, *one_of)
                if (stored := name if name in openers else by_lower_case.get(name))
            }
        for names in (*([name] for name in required), *filter(None, [one_of])):
            if not arrays.keys() & names:
                held = ", ".join(list(openers)[:12]) or "nothing"
                name = "' or '".join(names)
                fix = "save it by that name"
                if names == one_of:
                    fix += f", or name yours after the file, as in {path.name}:{names[-1]}=H"
                raise InputError(f"has no array '{name}' (it holds: {held}); {fix}")
        read = {*arrays, *(own.lower() for own in (called or {}).values())}
        _warn_of_unread(path, [x for x in openers if x.lower() not in read], {*optional} - read)
        yield arrays


def _warn_of_unread(path: Path, unread: Sequence[str], absent: Collection[str]) -> None:
    """With the `absent` optional array that a name may have been meant for."""
    others = []
    for name in unread:
        if meant := difflib.get_close_matches(name.lower(), absent, 1, 0.65):
            warn(f"{path}: '{name}' is ignored; did you mean '{meant[0]}'?")
        else:
            others.append(f"'{name}'")
    if others:
        warn(f"{path}: simband does not read {', '.join(others[:12])}")


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before what is wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check_exists(path: Path) -> None:
    try:
        path.stat()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); "
            "a path in a configuration starts from that file's folder"
        ) from None


def fitted_shape(found: tuple[int, ...], each: tuple[int, ...]) -> tuple[int, ...] | None:
    """`found` as (count, *each), if only the first axis or MATLAB's trailing ones are missing."""
    for shape in (found, (1, *found)):
        padded = shape + (1,) * (len(each) + 1 - len(shape))
        if padded[1:] == each and padded[0] > 0:
            return padded
    return None


def _openers(path: Path, stack: contextlib.ExitStack) -> Openers:
    with path.open("rb") as stream:
        start = stream.read(128)
    if start.startswith(b"PK"):
        return _npz_arrays(path, stack)
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")) or h5py.is_hdf5(path):
        return hdf5_arrays(path, stack)
    if start[126:] in (b"IM", b"MI"):
        return _matlab_arrays(path, stack)
    if start.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise InputError("is in Octave's own format; write it with: save -v7 FILE")
    if start.startswith(b"\x93NUMPY"):
        raise InputError(
            "is a single unnamed array; save it by name, as np.savez(file, name=array)"
        )
    raise InputError(
        "is not a file of arrays (a pickle is never loaded); "
        "save it as .npz, HDF5 or MATLAB (v5 to v7.3)"
    )


def _npz_arrays(path: Path, stack: contextlib.ExitStack) -> Openers:
    archive = stack.enter_context(zipfile.ZipFile(path))
    return {
        member.removesuffix(".npy"): partial(_npz_array, archive, member, stack)
        for member in archive.namelist()
    }


def _npz_array(
    archive: zipfile.ZipFile, member: str, stack: contextlib.ExitStack, name: str
) -> StoredArray:
    stream = stack.enter_context(archive.open(member))
    npy = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = header(stream)
    if dtype.hasobject:
        raise InputError(
            f"'{name}' holds pickled objects, which are never loaded; save plain numbers"
        )
    check_numeric(name, dtype)
    start = stream.tell()
    row_bytes = math.prod(shape[1:]) * dtype.itemsize
    if is_fortran or not shape:  # its rows are scattered over the whole file
        check_size(name, shape)
        flat = np.frombuffer(stream.read(math.prod(shape) * dtype.itemsize), dtype)
        return in_memory(name, flat.reshape(shape, order="F"))

    def read(rows: slice) -> Array:
        first, stop, _ = rows.indices(shape[0])
        if stream.tell() != start + first * row_bytes:
            stream.seek(start + first * row_bytes)
        data = stream.read((stop - first) * row_bytes)
        return np.frombuffer(data, dtype).reshape(stop - first, *shape[1:])

    return StoredArray(name, shape, read)


def _matlab_arrays(path: Path, stack: contextlib.ExitStack) -> Openers:
    """MATLAB's v5 to v7. Its v7.3 is HDF5."""
    stream = stack.enter_context(path.open("rb"))
    try:
        return _listed(stream)
    except TypeError:  # SciPy cannot list a string, a table or any other object
        check_memory(path.stat().st_size, "reading it", "save only the arrays that simband needs")
    openers: Openers = {}
    for one_variable in _variables(stream):
        with contextlib.suppress(TypeError):
            openers |= _listed(one_variable)
    return openers


def _variables(stream: BinaryIO) -> list[BinaryIO]:
    """Each as a file of its own."""
    try:
        from scipy.io.matlab import varmats_from_mat
    except ImportError:  # older versions keep it private
        from scipy.io.matlab._mio5 import varmats_from_mat

    stream.seek(0)
    return [variable for _, variable in varmats_from_mat(stream)]


def _listed(stream: BinaryIO) -> Openers:
    from scipy.io import whosmat

    shapes = {stored: shape for stored, shape, _ in whosmat(stream)}
    return {name: partial(_matlab_array, stream, name, shape) for name, shape in shapes.items()}


def _matlab_array(stream: BinaryIO, stored: str, shape: tuple[int, ...], name: str) -> StoredArray:
    from scipy.io import loadmat

    check_size(name, shape)
    stream.seek(0)
    return in_memory(name, np.asarray(loadmat(stream, variable_names=[stored])[stored]))
