"""NumPy's .npz."""

import contextlib
import math
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from simband.arrays import Array
from simband.errors import InputError
from simband.files.inputs.array_formats.stored import (
    Openers,
    StoredArray,
    check_numeric,
    check_size,
    in_memory,
)


def npz_arrays(path: Path, stack: contextlib.ExitStack) -> Openers:
    archive = stack.enter_context(zipfile.ZipFile(path))
    return {
        member.removesuffix(".npy"): partial(_array, archive, member, stack)
        for member in archive.namelist()
    }


def _array(
    archive: zipfile.ZipFile, member: str, stack: contextlib.ExitStack, name: str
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
    check_numeric(name, dtype)
    start, row_bytes = stream.tell(), math.prod(shape[1:]) * dtype.itemsize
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
