"""What all of simband's HDF5 files share: the header, labelled axes, and careful reading."""

import contextlib
import hashlib
import io
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import h5py
import numpy as np

from simband import __version__
from simband.arrays import Array
from simband.circuit.band import Band
from simband.errors import InputError, SettingError
from simband.settings import Choice, optional_names, rules_of
from simband.store.provenance import environment
from simband.store.replacing import (
    Destination,
    check_replaceable,
    have_same_bytes,
    prepare_folder,
    replacing,
)
from simband.store.schema import SECTIONS, TIMES
from simband.store.upgrade import upgrade

FORMAT_VERSION = 6
_KINDS = ("model", "solution", "sweep")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# What h5py raises on a file that is cut short or has flipped bits.
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError)
# What may differ between two files of the same result: times, wording, and what wrote them.
_INCIDENTAL = (
    *TIMES,
    *("label", "sweep", "fingerprint", "code"),
    *("numerics", "simband_version", "numpy_version", "scipy_version"),
)
_BYTES_AT_ONCE = 2**24
_HDF5_1_8 = ("v108", "v108")  # it has checksums on its metadata, and MATLAB reads it
_PACKING = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_PACKED_FROM = 1024  # values
_WITHOUT_RULES = {"system": ("bands", "coupling", "cell")}


class DamagedFile(InputError):
    pass


class StoredFile:
    """An open file. Only what goes wrong in these methods counts as damage."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path = path
        self._file = file
        with _damage_named(path):
            # Not `attrs.get`, which would take a damaged header for a missing one.
            found = "format" in file.attrs and file.attrs["format"]
            if not isinstance(found, str) or not found.startswith("simband-"):
                raise _foreign(path, "HDF5 from another program")
            self._version = int(file.attrs["format_version"])
            if self._version > FORMAT_VERSION:
                self.refuse_as_newer(f"format version {self._version}")
            if name := _leading_outside(file):
                raise InputError(
                    f"{path}: '{name}' points to another file, which simband never writes and "
                    "does not follow; remove it, or compute the result again"
                )
        self.kind = found.removeprefix("simband-")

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
            datasets = _datasets(self._file)
            attributes = dict(self._file.attrs)
            for name, dataset in datasets.items():
                own = (key for key in dataset.attrs if not key.isupper())  # not HDF5's
                attributes.update({f"{name}.{key}": dataset.attrs[key] for key in own})
            return {name: _values(dataset, ()) for name, dataset in datasets.items()}, attributes

    def json(self, name: str) -> Any:
        """An attribute that holds JSON."""
        with _damage_named(self.path):
            return json.loads(self._file.attrs[name])

    def record_with(self, **parts: Any) -> dict[str, Any]:
        """Its checked "configuration" and these `parts` of it, all as today's format has them."""
        record = {"configuration": self.json("configuration"), **parts}
        with _damage_named(self.path):
            upgrade(record, self._version)
        configuration = record["configuration"]
        optional = (*SECTIONS, "fading", "repeat")
        self.check_keys(configuration, ("seed", "system", "solver"), optional)
        for name in SECTIONS.keys() & configuration.keys():
            self._check_section(configuration[name], SECTIONS[name], name)
        for band in configuration["system"]["bands"]:
            self._check_section(band, Band, "system.bands")
        return record

    def _check_section(self, found: dict[str, Any], section: Any, name: str) -> None:
        rules = rules_of(section)
        optional = optional_names(section)
        self.check_keys(found, (*rules, *_WITHOUT_RULES.get(name, ())), prefix=f"{name}.")
        for key, rule in rules.items():
            try:
                if found[key] is not None or key not in optional:
                    rule.checked(f"{name}.{key}", found[key])
            except SettingError as error:
                if isinstance(rule, Choice):
                    self.refuse_as_newer(f"{name}.{key}: {found[key]}")
                self.refuse_as_damaged(str(error))

    def check_keys(
        self, found: Any, required: Sequence[str], optional: Sequence[str] = (), prefix: str = ""
    ) -> None:
        for key in required:
            if not isinstance(found, dict) or key not in found:
                self.refuse_as_damaged(f"it has no '{prefix}{key}'")
        for key in sorted(found.keys() - {*required, *optional}):
            self.refuse_as_newer(f"the key '{prefix}{key}'")

    def digest(self) -> str:
        with _damage_named(self.path):
            return _digest(self._file)

    def refuse_as_damaged(self, cause: str) -> NoReturn:
        raise _damaged(self.path, cause)

    def refuse_as_newer(self, unknown: str) -> NoReturn:
        raise InputError(
            f"{self.path}: is newer than simband {__version__}, which does not know {unknown}; "
            "upgrade simband"
        )


@contextlib.contextmanager
def open_file(path: Path, kinds: Sequence[str] = _KINDS) -> Iterator[StoredFile]:
    """No lock is taken, since these files are never changed."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    with stream:
        if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
            raise _foreign(path, "not HDF5, or damaged at its start")
        with _damage_named(path):
            file = h5py.File(stream, "r")
        with file:
            stored = StoredFile(path, file)
            if stored.kind not in kinds:
                wanted = " or a ".join(kinds)
                raise InputError(
                    f"{path}: holds a {stored.kind}, not a {wanted}; name another file"
                )
            yield stored


def kind_of(path: Path, kinds: Sequence[str] = _KINDS) -> str:
    with open_file(path, kinds) as file:
        return file.kind


def check_destination(path: Path, kind: str, within: Path | None = None) -> None:
    """Before any work: refuse a place that holds something which is not ours to replace.

    If simband chose its name, it must lie `within` that folder.
    """
    if path.suffix.lower() in (".mat", ".csv", ".npz"):
        raise InputError(
            f"{path}: a {kind} is HDF5; end its name in .h5, then use 'simband export'"
        )
    check_replaceable(path, within)
    try:
        if path.exists():
            with contextlib.suppress(DamagedFile):
                kind_of(path, [kind])
    except InputError as error:
        raise InputError(f"{error}, or move it away") from None
    prepare_folder(path.parent)


def result_at(path: Path, lock: Path | None = None) -> Destination:
    """The place for a result. Another one that is there is kept aside."""
    return replacing(path, _hold_same_result, lock)


@contextlib.contextmanager
def new_file(
    destination: Destination, kind: str, configuration: dict[str, Any]
) -> Iterator[h5py.File]:
    with (
        destination as stream,
        _GuardedStream(stream.fileno(), "r+", closefd=False) as guarded,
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
        if not guarded.error:
            file.attrs["fingerprint"] = _digest(file)


def add_array(
    file: h5py.File, name: str, values: Any, axes: Sequence[str], **attributes: str
) -> None:
    array = np.asarray(values)
    options: dict[str, Any] = {"data": array, "fletcher32": bool(array.ndim and array.size)}
    if array.dtype.kind in "UO":
        options = {"data": array.astype(object), "dtype": h5py.string_dtype()}
    elif array.size >= _PACKED_FROM and array.dtype.kind != "c":
        options |= _PACKING  # a sweep's costs and powers hardly vary, so they shrink to little
    add_dataset(file, name, axes, attributes, **options)


def add_dataset(
    file: h5py.File, name: str, axes: Sequence[str], attributes: dict[str, str], **options: Any
) -> None:
    """One that is its own axis is a dimension scale, which xarray shows as a coordinate.

    An axis that the file does not have yet counts from 0. The `options` are h5py's.
    """
    if (group := name.rpartition("/")[0]) and group not in file:
        file.create_group(group, track_order=True)
    dataset = file.create_dataset(name, **options)
    dataset.attrs.update({key: text for key, text in attributes.items() if text})
    for dimension, size, axis in zip(dataset.dims, dataset.shape, axes, strict=True):
        if axis not in file:
            add_array(file, axis, np.arange(size), [axis])
        if axis == name:
            dataset.make_scale(name)
        else:
            dimension.attach_scale(file[axis])


def _hold_same_result(one: Path, other: Path) -> bool:
    """What cannot be read as a result is told apart by its bytes."""
    try:
        with open_file(one) as first, open_file(other) as second:
            return first.digest() == second.digest()
    except InputError:
        return have_same_bytes(one, other)


def _digest(file: h5py.File) -> str:
    """A hash of the settings and the numbers, and of anything that the user has added."""
    state = hashlib.sha256()
    for name in sorted(file.attrs.keys() - _INCIDENTAL):
        state.update(f"{name}={file.attrs[name]}".encode())
    for name, dataset in sorted(_datasets(file).items()):
        if name not in _INCIDENTAL:
            state.update(f"{name}{dataset.shape}".encode())
            for values in _pieces(dataset):
                is_text = values.dtype.kind in "OU"
                state.update(repr(values.tolist()).encode() if is_text else values.tobytes())
    return state.hexdigest()


def _leading_outside(file: h5py.File) -> str | None:
    """The name of a link or a dataset by which a received file could read one of the user's."""

    def visit(name: bytes, link: Any) -> str | None:
        if link.type == h5py.h5l.TYPE_SOFT:  # it leads to something that is visited too
            return None
        if link.type == h5py.h5l.TYPE_HARD:
            found = file[name]
            if not (isinstance(found, h5py.Dataset) and (found.external or found.is_virtual)):
                return None
        return name.decode(errors="replace")

    return file.id.links.visit(visit, info=True)


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    names: list[str] = []
    file.visit(names.append)
    return {name: each for name in names if isinstance(each := file[name], h5py.Dataset)}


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
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise _damaged(path, " ".join(str(error).split())[:120]) from None


def _damaged(path: Path, cause: str) -> DamagedFile:
    return DamagedFile(f"{path}: is damaged ({cause}); compute it again")


def _foreign(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: is not a simband file ({cause}); name another file")


class _GuardedStream(io.FileIO):
    """Holds a write error back until HDF5 has closed, since HDF5 cannot clean up after one."""

    error: OSError | None = None

    def __exit__(self, *details: Any) -> None:
        self.close()
        if self.error:  # it is the cause of whatever else went wrong
            raise self.error

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.error = self.error or error
        return size or 0
