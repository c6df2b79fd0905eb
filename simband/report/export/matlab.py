"""Stored results as MAT-files of version 5, in which MATLAB sees the axes in our docs' order.

SciPy writes text as UTF-8 with its length in letters, which Octave reads as a length in bytes. So
text, and the cells and structs that hold it, are written here as MATLAB itself writes them.
"""

import io
import re
import struct
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from simband.arrays import Array
from simband.store import hdf5

MARK = b"MATLAB 5.0 MAT-file, written by simband"
_HEADER = MARK.ljust(124) + struct.pack("=HH", 0x100, 0x4D49)
_LONGEST_NAME = 63
# The format's codes for the types of data.
_INT8 = 1
_INT32 = 5
_UINT32 = 6
_MATRIX = 14
_UTF16 = 17
_UTF32 = 18
# And those for the classes of arrays.
_CELL = 1
_STRUCT = 2
_CHAR = 4


def mat_file(path: Path, notes: Array | None) -> bytes:
    """Every dataset and attribute, and any `notes` [method, point]."""
    with hdf5.open_file(path) as file:
        datasets, attributes = file.everything()
    if notes is not None and notes.any():
        attributes["note"] = notes
    attributes["file_format"] = attributes.pop("format")  # which would hide MATLAB's command
    variables: dict[str, Any] = {"units": {}}
    renamed = {}
    # The user's parameters and measures come first, so that they keep their names if they can.
    contents = sorted((datasets | attributes).items(), key=lambda item: "/" not in item[0])
    for key, value in contents:
        if key in attributes and key.endswith(".units"):
            continue
        own = key.partition("/")[2] or key
        name = _valid_name(own)
        while name in variables:
            name += "_"
        variables[name] = value
        if unit := attributes.get(f"{key}.units"):
            variables["units"][name] = unit
        if name != own and key in datasets:
            renamed[name] = own
    if renamed:
        variables["original_names"] = renamed
    return _HEADER + b"".join(_variable(name, value) for name, value in variables.items())


def _valid_name(text: str) -> str:
    """MATLAB takes ASCII letters, digits and _, with a letter first. So "μ" becomes "mu"."""

    def spelled(found: re.Match[str]) -> str:
        words = unicodedata.name(unicodedata.normalize("NFKD", found[0])[0], "").split()
        if words[:1] in (["GREEK"], ["LATIN"]):
            return words[-1].lower() if "SMALL" in words else words[-1].title()
        return "_" if found[0].isascii() else f"u{ord(found[0]):04X}"

    name = re.sub(r"[^A-Za-z0-9_]", spelled, text)
    return (name if name[:1].isalpha() else f"x{name}")[: _LONGEST_NAME - 3]


def _variable(name: str, value: Any) -> bytes:
    if isinstance(value, dict):
        width = _LONGEST_NAME + 1
        names = b"".join(key.encode().ljust(width, b"\0") for key in value)
        fields = struct.pack("=Ii", 4 << 16 | _INT32, width) + _element(_INT8, names)
        members = b"".join(_variable("", each) for each in value.values())
        return _matrix(name, _STRUCT, (1, 1), fields + members)
    if isinstance(value, str):
        codes = np.array([ord(letter) for letter in value], np.uint32)
        is_wide = codes.max(initial=0) > 0xFFFF
        letters = _element(_UTF32, codes) if is_wide else _element(_UTF16, codes.astype(np.uint16))
        return _matrix(name, _CHAR, (min(len(value), 1), len(value)), letters)
    array = np.asarray(value)
    if array.dtype.kind in "OU":
        cells = b"".join(_variable("", str(each)) for each in array.ravel(order="F"))
        return _matrix(name, _CELL, (*array.shape, 1, 1)[: max(2, array.ndim)], cells)
    if array.dtype.kind in "iub" and np.abs(array).max(initial=0) < 2**53:
        array = array.astype(float)  # MATLAB would round any product with integers, and cap it
    numbers = io.BytesIO()
    savemat(numbers, {name: array}, oned_as="column")
    return numbers.getvalue()[len(_HEADER) :]


def _matrix(name: str, array_class: int, shape: tuple[int, ...], contents: bytes) -> bytes:
    flags = _element(_UINT32, np.array([array_class, 0], np.uint32))
    dimensions = _element(_INT32, np.array(shape, np.int32))
    return _element(_MATRIX, flags + dimensions + _element(_INT8, name.encode()) + contents)


def _element(data_type: int, data: Any) -> bytes:
    data = bytes(data)
    return struct.pack("=II", data_type, len(data)) + data + bytes(-len(data) % 8)
