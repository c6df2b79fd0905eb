"""What all of simband's HDF5 files share: the header, labelled axes, and careful opening."""

import contextlib
import io
import json
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simband import __version__
from simband.circuit.arrays import Array
from simband.errors import InputError
from simband.files.atomic import atomic_file, keep_earlier, prepare_folder
from simband.files.provenance import environment

FORMAT_VERSION = 1
KINDS = ("model", "solution", "sweep")
_HDF5_1_8 = ("v108", "v108")  # it has checksums on its metadata, and MATLAB reads it
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# What h5py and our readers raise on a file that is cut short or has flipped bits.
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError)


class DamagedFile(InputError):
    pass


@contextlib.contextmanager
def open_file(path: Path, kinds: Sequence[str] = KINDS) -> Iterator[h5py.File]:
    """Open one of our files to read. No lock is taken or heeded, since files are never changed."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    with stream:
        if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
            raise InputError(
                f"{path}: is not a simband file (not HDF5, or damaged at its start); "
                "name another file"
            )
        try:
            with h5py.File(stream, "r") as file:
                _check_header(path, file, kinds)
                yield file
        except InputError:
            raise
        except _DAMAGE as error:
            cause = " ".join(str(error).split())[:120]
            raise DamagedFile(f"{path}: is damaged ({cause}); compute it again") from None


def kind_of(path: Path) -> str:
    with open_file(path) as file:
        return str(file.attrs["format"]).removeprefix("simband-")


def check_destination(path: Path, kind: str) -> None:
    """Before any work: refuse a place that holds something which is not ours to replace."""
    if path.suffix.lower() in (".mat", ".csv", ".npz"):
        raise InputError(
            f"{path}: a {kind} is HDF5; end its name in .h5, then use 'simband export'"
        )
    try:
        if path.exists():
            with contextlib.suppress(DamagedFile), open_file(path, [kind]):
                pass
    except InputError as error:
        raise InputError(f"{error}, or move it away") from None
    prepare_folder(path.parent)


@contextlib.contextmanager
def new_file(
    path: Path,
    kind: str,
    configuration: dict[str, Any],
    fingerprint: str | None,
    lock: AbstractContextManager[Any] | None = None,
) -> Iterator[h5py.File]:
    """Write a file with its header. One in its place with another `fingerprint` is kept aside."""
    with contextlib.ExitStack() as held:

        def before_replace() -> None:
            held.enter_context(lock or contextlib.nullcontext())
            if fingerprint is not None and path.exists():
                _keep_if_different(path, kind, fingerprint)

        with (
            atomic_file(path, before_replace) as stream,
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
                fingerprint=fingerprint or "",
            )
            yield file


def add_axis(file: h5py.File, name: str, values: Any, units: str = "") -> None:
    """A dimension scale, which xarray shows as a coordinate."""
    add_array(file, name, values, (), units).make_scale(name)


def add_array(
    file: h5py.File, name: str, values: Any, axes: Sequence[str], units: str = ""
) -> h5py.Dataset:
    array = np.asarray(values)
    if array.dtype.kind in "UO":
        dataset = file.create_dataset(name, data=array.astype(object), dtype=h5py.string_dtype())
    else:
        dataset = file.create_dataset(name, data=array, fletcher32=bool(array.ndim and array.size))
    return label(dataset, axes, units)


def label(dataset: h5py.Dataset, axes: Sequence[str], units: str) -> h5py.Dataset:
    for dimension, axis in zip(dataset.dims, axes, strict=False):
        dimension.attach_scale(dataset.file[axis])
    if units:
        dataset.attrs["units"] = units
    return dataset


def read_array(dataset: h5py.Dataset) -> Array:
    is_text = h5py.check_string_dtype(dataset.dtype)
    return np.asarray(dataset.asstr()[()] if is_text else dataset[()])


def read_configuration(file: h5py.File) -> dict[str, Any]:
    return dict(json.loads(file.attrs["configuration"]))


def _check_header(path: Path, file: h5py.File, kinds: Sequence[str]) -> None:
    mend = "name another file"
    # Not `attrs.get`, which would take a damaged header for a missing one.
    found = "format" in file.attrs and file.attrs["format"]
    if not isinstance(found, str) or not found.startswith("simband-"):
        raise InputError(f"{path}: is not a simband file (HDF5 from another program); {mend}")
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {file.attrs['format_version']}, which is newer than the "
            f"{FORMAT_VERSION} that simband {__version__} reads; upgrade simband"
        )
    if (kind := found.removeprefix("simband-")) not in kinds:
        raise InputError(f"{path}: holds a {kind}, not a {' or a '.join(kinds)}; {mend}")


def _keep_if_different(path: Path, kind: str, fingerprint: str) -> None:
    try:
        with open_file(path, [kind]) as file:
            if file.attrs["fingerprint"] == fingerprint:
                return
        keep_earlier(path, "came from other settings or another version")
    except DamagedFile:
        keep_earlier(path, "was damaged")
    except InputError:  # it appeared during the run
        keep_earlier(path, f"was not a {kind} of this format")


class _GuardedStream(io.RawIOBase):
    """Holds a write error back until HDF5 has closed, since HDF5 cannot clean up after one."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream.raw
        self._error: OSError | None = None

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
