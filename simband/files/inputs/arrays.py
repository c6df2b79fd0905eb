"""Users' arrays from .npz, HDF5 and MATLAB files, told apart by their contents."""

import contextlib
import difflib
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py

from simband.errors import InputError, warn
from simband.files.inputs.array_formats.any_hdf5 import hdf5_arrays
from simband.files.inputs.array_formats.matlab import matlab_arrays
from simband.files.inputs.array_formats.npz import npz_arrays
from simband.files.inputs.array_formats.stored import Openers, StoredArray, reading


@contextlib.contextmanager
def open_arrays(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), one_of: Sequence[str] = ()
) -> Iterator[dict[str, StoredArray]]:
    """The named arrays, in any letter case. Errors do not name the file; see `naming`."""
    with contextlib.ExitStack() as stack:
        with reading(""):
            openers = _openers(path, stack)
            by_lower_case = {name.lower(): name for name in openers}
            arrays = {
                name: openers[stored](name)
                for name in (*required, *optional, *one_of)
                if (stored := name if name in openers else by_lower_case.get(name))
            }
        for names in (*([name] for name in required), *filter(None, [one_of])):
            if not arrays.keys() & names:
                held, name = ", ".join(list(openers)[:12]) or "nothing", "' or '".join(names)
                raise InputError(f"has no array '{name}' (it holds: {held}); save it by that name")
        for name in set(optional) - arrays.keys():
            for near in difflib.get_close_matches(
                name, by_lower_case.keys() - arrays.keys(), 1, 0.65
            ):
                message = f"{path}: '{by_lower_case[near]}' is ignored; did you mean '{name}'?"
                warn(message)
        yield arrays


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
        return npz_arrays(path, stack)
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")) or h5py.is_hdf5(path):
        return hdf5_arrays(path, stack)
    if start[126:] in (b"IM", b"MI"):
        return matlab_arrays(path, stack)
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
