"""MATLAB's v5 to v7. Its v7.3 is HDF5."""

import contextlib
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from simband.files.inputs.array_formats.stored import (
    Openers,
    StoredArray,
    check_size,
    in_memory,
)
from simband.machine import check_memory


def matlab_arrays(path: Path, stack: contextlib.ExitStack) -> Openers:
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

    return {stored: partial(_array, stream, stored, shape) for stored, shape, _ in whosmat(stream)}


def _array(stream: BinaryIO, stored: str, shape: tuple[int, ...], name: str) -> StoredArray:
    from scipy.io import loadmat

    check_size(name, shape)
    stream.seek(0)
    return in_memory(name, np.asarray(loadmat(stream, variable_names=[stored])[stored]))
