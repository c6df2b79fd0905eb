"""HDF5 from any program, MATLAB's v7.3 and Octave's included."""

import contextlib
import math
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from simband.arrays import Array
from simband.errors import InputError
from simband.inputs.stored_array import (
    Openers,
    StoredArray,
    check_numeric,
    in_memory,
)

_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"))
_MOST_LINKS = 16


def hdf5_arrays(path: Path, stack: contextlib.ExitStack) -> Openers:
    with path.open("rb") as stream:
        is_matlab = stream.read(6) == b"MATLAB"
    file = stack.enter_context(_opened(path))
    return {stored: partial(_array, file, stored, is_matlab) for stored in file}


def _opened(path: Path) -> h5py.File:
    """By its path, from which HDF5 finds the files that links and virtual datasets point to."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:  # this process may have it open already, with a lock
        return h5py.File(path, "r")


def _array(file: h5py.File, stored: str, is_matlab: bool, name: str) -> StoredArray:
    dataset = _linked(file, stored, name)
    is_octave = "OCTAVE_NEW_FORMAT" in dataset.attrs and "value" in dataset
    if is_octave:
        is_numbers = dataset["type"][()].endswith((b"matrix", b"scalar"))
        dataset = dataset["value"] if is_numbers else dataset
    matlab_class = dataset.attrs.get("MATLAB_class")
    if not isinstance(dataset, h5py.Dataset) or matlab_class in (b"char", b"cell", "char", "cell"):
        raise InputError(f"'{name}' is a group, struct, cell or text; save it as plain numbers")
    if "MATLAB_object_decode" in dataset.attrs:  # its numbers only point to the object
        raise InputError(f"'{name}' is a MATLAB string or object; save it as plain numbers")
    if dataset.attrs.get("MATLAB_empty") or dataset.attrs.get("OCTAVE_EMPTY_MATRIX"):
        return in_memory(name, np.empty(dataset[()].ravel()))  # its numbers are its shape
    _check_sources(dataset, name)
    fields = {field.lower(): field for field in dataset.dtype.names or ()}
    pair = next((pair for pair in _COMPLEX_FIELDS if {*pair} == {*fields}), None)
    parts = [fields[part] for part in pair] if pair else None
    if parts is None:
        check_numeric(name, dataset.dtype)
    is_reversed = is_matlab or is_octave or matlab_class is not None

    def read(rows: slice) -> Array:
        index = (..., rows) if is_reversed else rows
        try:
            values = np.asarray(dataset[index if dataset.shape else ()])
        except OSError:  # not checked sooner, since an optional filter may never have been applied
            _check_filters(dataset, name)
            raise
        if parts:
            values = values[parts[0]] + 1j * values[parts[1]]
        return values.T if is_reversed else values

    shape = dataset.shape[::-1] if is_reversed else dataset.shape
    together = dataset.chunks[-1 if is_reversed else 0] if dataset.chunks else 1
    return StoredArray(name, shape, read, together)


def _linked(file: h5py.File, stored: str, name: str) -> h5py.Dataset | h5py.Group:
    link = file.get(stored, getlink=True)
    try:
        return file[stored]
    except KeyError:
        if isinstance(link, h5py.ExternalLink):
            raise _missing(name, link.path, link.filename) from None
        if isinstance(link, h5py.SoftLink):
            raise _missing(name, link.path, file.filename) from None
        raise


def _check_filters(dataset: h5py.Dataset, name: str) -> None:
    pipeline = dataset.id.get_create_plist()
    for number, *_ in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise InputError(
                f"'{name}' is compressed with HDF5 filter {number}, which is not installed; "
                "save it with gzip, as create_dataset(..., compression='gzip')"
            )


def _check_sources(dataset: h5py.Dataset, name: str, depth: int = 0) -> None:
    """HDF5 fills what a virtual dataset cannot find with zeros, and says nothing."""
    if not dataset.is_virtual:
        return
    if depth > _MOST_LINKS:
        raise InputError(f"'{name}' is a virtual dataset that points to itself; save it again")
    own = Path(dataset.file.filename)
    covered = 0
    for source in dataset.virtual_sources():
        named = own.resolve() if source.file_name == "." else Path(source.file_name)
        places = own.parent / named, named, own.parent / named.name  # where HDF5 looks
        path = next((place for place in places if place.is_file()), None)
        if path is None:
            raise _missing(name, source.dset_name, source.file_name)
        with _opened(path) as file:
            if source.dset_name not in file:
                raise _missing(name, source.dset_name, source.file_name)
            _check_sources(file[source.dset_name], name, depth + 1)
            covered += min(source.vspace.get_select_npoints(), file[source.dset_name].size)
    if covered < math.prod(dataset.shape):
        raise InputError(
            f"'{name}' is a virtual dataset whose sources fill only a part of it; "
            "add the others, or make it smaller"
        )


def _missing(name: str, dataset: str, file: str) -> InputError:
    return InputError(
        f"'{name}' points to '{dataset}' in {file}, which is not there; "
        "put that file back, or save the array itself"
    )
