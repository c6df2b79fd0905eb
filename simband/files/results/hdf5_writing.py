"""What all of simband's HDF5 files share when written: the header and labelled axes."""

import contextlib
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from simband import __version__
from simband.errors import InputError
from simband.files.atomic import check_replaceable, prepare_folder
from simband.files.provenance import environment
from simband.files.replacing import replacing
from simband.files.results.hdf5 import (
    FORMAT_VERSION,
    DamagedFile,
    contents_of,
    open_file,
    result_digest,
)
from simband.objective.measures import measures_with

Destination = AbstractContextManager[BinaryIO]
_HDF5_1_8 = ("v108", "v108")  # it has checksums on its metadata, and MATLAB reads it

_PACKING = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_PACKED_FROM = 1024  # values


def check_destination(path: Path, kind: str) -> None:
    """Before any work: refuse a place that holds something which is not ours to replace."""
    if path.suffix.lower() in (".mat", ".csv", ".npz"):
        raise InputError(
            f"{path}: a {kind} is HDF5; end its name in .h5, then use 'simband export'"
        )
    check_replaceable(path)
    try:
        if path.exists():
            with contextlib.suppress(DamagedFile), open_file(path, [kind]):
                pass
    except InputError as error:
        raise InputError(f"{error}, or move it away") from None
    prepare_folder(path.parent)


def result_at(path: Path, lock: Path | None = None, is_routine: bool = False) -> Destination:
    """The place for a result. Another one that is there is kept aside."""
    return replacing(path, contents_of, lock, lambda earlier: is_routine)


@contextlib.contextmanager
def new_file(
    destination: Destination, kind: str, configuration: dict[str, Any]
) -> Iterator[h5py.File]:
    with (
        destination as stream,
        _GuardedStream(stream) as guarded,
        h5py.File(guarded, "w", libver=_HDF5_1_8, track_order=True, rdcc_nbytes=2**20) as file,
    ):
        numerics, numpy_version, scipy_version = environment()
        file.attrs.update(
            format=f"simband-{kind}",
            format_version=FORMAT_VERSION,
            configuration=json.dumps(configuration, ensure_ascii=False),
            seed=configuration["seed"],
            simband_version=__version__,
            numpy_version=numpy_version,
            scipy_version=scipy_version,
            numerics=numerics,
        )
        yield file
        if not guarded.has_failed:
            file.attrs["fingerprint"] = result_digest(file)


def add_axis(file: h5py.File, name: str, values: Any, units: str = "") -> None:
    """A dimension scale, which xarray shows as a coordinate."""
    add_array(file, name, values, (), units).make_scale(name)


def add_array(
    file: h5py.File, name: str, values: Any, axes: Sequence[str], units: str = ""
) -> h5py.Dataset:
    array = np.asarray(values)
    if (group := name.rpartition("/")[0]) and group not in file:
        file.create_group(group, track_order=True)
    if array.dtype.kind in "UO":
        dataset = file.create_dataset(name, data=array.astype(object), dtype=h5py.string_dtype())
    else:
        # A sweep's costs and powers hardly vary, so they shrink to almost nothing.
        packing = _PACKING if array.size >= _PACKED_FROM and array.dtype.kind != "c" else {}
        is_checked = bool(array.ndim and array.size)
        dataset = file.create_dataset(name, data=array, fletcher32=is_checked, **packing)
    attach_axes(dataset, axes, units)
    return dataset


def attach_axes(dataset: h5py.Dataset, axes: Sequence[str], units: str) -> None:
    """An axis that the file does not have yet counts from 0."""
    for dimension, size, axis in zip(dataset.dims, dataset.shape, axes, strict=False):
        if axis not in dataset.file:
            add_axis(dataset.file, axis, np.arange(size))
        dimension.attach_scale(dataset.file[axis])
    if units:
        dataset.attrs["units"] = units


def describe(file: h5py.File, score_unit: str, measure_labels: Mapping[str, str]) -> None:
    """Note the units and labels that come from the user's goal and measures."""
    for name, measure in measures_with(score_unit, measure_labels).items():
        if measure.array in file and (name == "score" or name in measure_labels):
            attach_axes(file[measure.array], (), measure.unit)
            if name in measure_labels:
                file[measure.array].attrs["long_name"] = measure_labels[name]


class _GuardedStream(io.RawIOBase):
    """Holds a write error back until HDF5 has closed, since HDF5 cannot clean up after one."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream.raw
        self._error: OSError | None = None

    @property
    def has_failed(self) -> bool:
        return self._error is not None

    def close(self) -> None:
        error, self._error = self._error, None
        if error:  # it is the cause of whatever else went wrong
            raise error

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        size = len(rest)
        try:
            while rest and not self._error:
                rest = rest[self._stream.write(rest) :]
        except OSError as error:
            self._error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            self._stream.truncate(size)
        except OSError as error:
            self._error = self._error or error
        return size or 0

    def readinto(self, buffer: Any) -> int:
        return int(self._stream.readinto(buffer))

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._stream.seek(offset, whence))
