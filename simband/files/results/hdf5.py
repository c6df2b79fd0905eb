"""Opening simband's own HDF5 files with care. No lock is taken, since they are never changed."""

import contextlib
import hashlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import h5py
import numpy as np

from simband import __version__
from simband.arrays import Array
from simband.errors import InputError
from simband.files.replacing import bytes_digest

FORMAT_VERSION = 4
KINDS = ("model", "solution", "sweep")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# What h5py raises on a file that is cut short or has flipped bits.
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError)
# What may differ between two files of the same result: times, wording, and what wrote them.
_INCIDENTAL = (
    *("seconds", "label", "sweep", "fingerprint", "code"),
    *("numerics", "simband_version", "numpy_version", "scipy_version"),
)
_BYTES_AT_ONCE = 2**24


class DamagedFile(InputError):
    pass


class StoredFile:
    """An open file. Only what goes wrong in these methods counts as damage."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path = path
        self._file = file

    def has(self, name: str) -> bool:
        with _damage_named(self.path):
            return name in self._file

    def names_in(self, group: str) -> list[str]:
        """A group that is absent has none."""
        with _damage_named(self.path):
            return list(self._file[group]) if group in self._file else []

    def array(self, name: str, rows: slice | tuple[()] = ()) -> Array:
        with _damage_named(self.path):
            return _values(self._file[name], rows)

    def attribute(self, name: str, of: str = "/") -> Any:
        with _damage_named(self.path):
            return self._file[of].attrs[name]

    def text(self, name: str, of: str = "/") -> str:
        """An attribute that may be absent, as its dataset may, and is then empty."""
        with _damage_named(self.path):
            is_present = of in self._file and name in self._file[of].attrs
            return str(self._file[of].attrs[name]) if is_present else ""

    def everything(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """All datasets and all attributes. One of a dataset is named 'dataset.attribute'."""
        with _damage_named(self.path):
            names: list[str] = []
            self._file.visit(names.append)
            datasets = {n: d for n in names if isinstance(d := self._file[n], h5py.Dataset)}
            attributes = dict(self._file.attrs)
            for name, dataset in datasets.items():
                own = (key for key in dataset.attrs if not key.isupper())  # not HDF5's
                attributes.update({f"{name}.{key}": dataset.attrs[key] for key in own})
            return {name: _values(dataset, ()) for name, dataset in datasets.items()}, attributes

    def record(self, name: str) -> Any:
        """An attribute that holds JSON."""
        with _damage_named(self.path):
            return json.loads(self._file.attrs[name])

    def check_keys(
        self, found: Any, required: Sequence[str], optional: Sequence[str] = (), prefix: str = ""
    ) -> None:
        for key in required:
            if not isinstance(found, dict) or key not in found:
                self.refuse_as_damaged(f"it has no '{prefix}{key}'")
        for key in sorted(found.keys() - {*required, *optional}):
            self.refuse_as_newer(f"the key '{prefix}{key}'")

    def refuse_as_damaged(self, cause: str) -> NoReturn:
        raise _damaged(self.path, cause)

    def refuse_as_newer(self, unknown: str) -> NoReturn:
        raise InputError(
            f"{self.path}: is newer than simband {__version__}, which does not know {unknown}; "
            "upgrade simband"
        )


@contextlib.contextmanager
def open_file(path: Path, kinds: Sequence[str] = KINDS) -> Iterator[StoredFile]:
    with _opened(path) as file:
        stored = StoredFile(path, file)
        with _damage_named(path):
            # Not `attrs.get`, which would take a damaged header for a missing one.
            found = "format" in file.attrs and file.attrs["format"]
            if not isinstance(found, str) or not found.startswith("simband-"):
                raise InputError(
                    f"{path}: is not a simband file (HDF5 from another program); name another file"
                )
            if file.attrs["format_version"] > FORMAT_VERSION:
                stored.refuse_as_newer(f"format version {file.attrs['format_version']}")
        if (kind := found.removeprefix("simband-")) not in kinds:
            raise InputError(
                f"{path}: holds a {kind}, not a {' or a '.join(kinds)}; name another file"
            )
        yield stored


def kind_of(path: Path) -> str:
    with open_file(path) as file:
        return str(file.attribute("format")).removeprefix("simband-")


def result_digest(file: h5py.File) -> str:
    """A hash of the settings and the numbers, and of anything that the user has added."""
    state = hashlib.sha256()
    for name in sorted(file.attrs.keys() - _INCIDENTAL):
        state.update(f"{name}={file.attrs[name]}".encode())
    names: list[str] = []
    file.visit(names.append)
    for name in sorted(set(names).difference(_INCIDENTAL)):
        if isinstance(dataset := file[name], h5py.Dataset):
            state.update(f"{name}{dataset.shape}".encode())
            for values in _pieces(dataset):
                is_text = values.dtype.kind in "OU"
                state.update(repr(values.tolist()).encode() if is_text else values.tobytes())
    return state.hexdigest()


def contents_of(path: Path) -> str:
    """The result's digest. What cannot be read as one is told apart by its bytes."""
    try:
        with _opened(path) as file, _damage_named(path):
            return result_digest(file)
    except InputError:
        return bytes_digest(path)


def _pieces(dataset: h5py.Dataset) -> Iterator[Array]:
    if dataset.nbytes <= _BYTES_AT_ONCE:
        yield _values(dataset, ())
        return
    rows = max(1, _BYTES_AT_ONCE * len(dataset) // dataset.nbytes)
    for first in range(0, len(dataset), rows):
        yield _values(dataset, slice(first, first + rows))


def _values(dataset: h5py.Dataset, rows: slice | tuple[()]) -> Array:
    is_text = h5py.check_string_dtype(dataset.dtype)
    return np.asarray(dataset.asstr()[rows] if is_text else dataset[rows])


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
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
        with _damage_named(path):
            file = h5py.File(stream, "r")
        with file:
            yield file


@contextlib.contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise _damaged(path, " ".join(str(error).split())[:120]) from None


def _damaged(path: Path, cause: str) -> DamagedFile:
    return DamagedFile(f"{path}: is damaged ({cause}); compute it again")
