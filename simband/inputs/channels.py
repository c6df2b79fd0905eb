"""The user's own channels."""

import contextlib
import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simband.arrays import Array, squared
from simband.channel.fading import fading_shape
from simband.channel.plausibility import check_has_path_loss, check_radians
from simband.channel.samples import Channels, check_shape, likely_powers, sample_shapes
from simband.channel.signatures import signatures_of
from simband.errors import InputError, warn
from simband.inputs.arrays import fitted_shape, naming, open_arrays
from simband.inputs.stored_array import StoredArray
from simband.system import System, check_system

_VALUES_AT_ONCE = 2**18
_FAR_FROM_ONE = 30  # the ratio by which a fading's mean power may differ from 1


class ChannelFile:
    """Checked as a whole when it is opened, and then read a few samples at a time."""

    def __init__(self, path: Path, arrays: dict[str, StoredArray], system: System) -> None:
        self.path = path
        self._arrays = arrays
        if {"fading", "channel"} <= arrays.keys():
            raise InputError("has both 'fading' and 'channel'; save only the one that you mean")
        self.kind = "fading" if "fading" in arrays else "channel"
        self._each = self._shapes_for(system)
        self.count = _count(arrays[self.kind], self._each[self.kind], None)
        self._counts = {
            name: _count(arrays[name], each, self.count) for name, each in self._each.items()
        }
        if self._counts.get("estimate", self.count) != self.count:
            raise InputError(f"'estimate' has one sample; give one for each of the {self.count}")
        self.size = self.count * math.prod(self._each[self.kind])
        self.sample_digests = np.empty(self.count, np.uint64)
        self._signatures: list[Array] = []
        self._powers = np.zeros(fading_shape(system)[:2])  # the mean for each subcarrier and user
        self._bands = system.band_of_subcarrier
        self.sha256 = self._scan(system)

    def serves(self, system: System) -> bool:
        return self._shapes_for(system) == self._each

    def part(self, first: int, stop: int, seed: int, stream: str) -> Channels:
        with naming(self.path):
            part = self._part(first, stop)
            if not np.array_equal(_digests(part.values), self.sample_digests[first:stop]):
                raise InputError("has changed during the run; run the command again")
        powers = {"mean_power": self.mean_power, "fading_power": self.fading_power}
        return replace(part, seed=seed, stream=stream, **powers)  # type: ignore[arg-type]

    @property
    def signatures(self) -> Array:
        return np.concatenate(self._signatures)

    @property
    def first_copies(self) -> Array | None:
        """[sample]: the first sample that is equal to each. None if no two are equal."""
        _, firsts, groups = np.unique(self.sample_digests, return_index=True, return_inverse=True)
        return firsts[groups] if len(firsts) < self.count else None

    @property
    def fading_power(self) -> Array | None:
        return likely_powers(self._powers, self.size) if self.kind == "fading" else None

    @property
    def mean_power(self) -> float:
        return float(self._powers.mean())

    def mean_powers(self, system: System) -> Array:
        """[subcarrier, user]: each user's in each band, or the overall one for other users."""
        bands = self._bands.max() + 1
        if (bands, self._powers.shape[1]) != (len(system.bands), system.users):
            return np.full(fading_shape(system)[:2], self.mean_power)
        by_band = np.array([self._powers[self._bands == band].mean(0) for band in range(bands)])
        return by_band[system.band_of_subcarrier]

    def _shapes_for(self, system: System) -> dict[str, tuple[int, ...]]:
        shapes = sample_shapes(system, self.kind)
        return {name: shape for name, shape in shapes.items() if name in self._arrays}

    def _scan(self, system: System) -> str:
        size = max(1, _VALUES_AT_ONCE // math.prod(fading_shape(system)))
        contents = hashlib.sha256(self.kind.encode())
        for first in range(0, self.count, size):
            part = self._part(first, first + size)
            contents.update(part.sha256.encode())
            self.sample_digests[first : first + size] = _digests(part.values)
            self._powers += squared(part.values).mean(axis=-1).sum(axis=0) / self.count
            self._signatures.append(signatures_of(part.values))
            if part.phases is not None:
                check_radians(part.phases)
        if self.kind == "channel":
            check_has_path_loss(system, self.mean_power)
        elif not 1 / _FAR_FROM_ONE < self.mean_power < _FAR_FROM_ONE:
            warn(
                f"{self.path}: 'fading' has a mean power of {self.mean_power:.2g}, not near 1, and "
                "simband adds the path loss itself; if it has the path loss in it, save it as "
                "'channel'"
            )
        return contents.hexdigest()

    def _part(self, first: int, stop: int) -> Channels:
        stop = min(stop, self.count)
        values: dict[str, Any] = {}
        for name, each in self._each.items():
            if self._counts[name] == 1:  # one set of phases may serve all samples
                one = self._arrays[name].read().reshape(1, *each)
                values[name] = np.repeat(one, stop - first, axis=0)
            else:
                values[name] = self._arrays[name].read(slice(first, stop)).reshape(-1, *each)
        return Channels(**values, first=first)


@contextlib.contextmanager
def open_channels(path: Path, system: System) -> Iterator[ChannelFile]:
    """The `path` may end in the name of the array, as in "street.mat:channel=H"."""
    kinds = ["fading", "channel"]
    called = {}
    if named := re.fullmatch(r"(.+):(fading|channel)=(.+)", str(path)):
        path, kinds, called = Path(named[1]), [named[2]], {named[2]: named[3].replace("\\", "/")}
    with contextlib.ExitStack() as stack:
        with naming(path):
            arrays = stack.enter_context(
                open_arrays(path, [], ["phases", "estimate"], kinds, called)
            )
            channels = ChannelFile(path, arrays, system)
        yield channels


def load_channels(path: str | Path, system: System, *, seed: int = 0) -> Channels:
    """Read channels from an .npz, HDF5 or MATLAB file.

    Parameters
    ----------
    path : str or Path
        A file with `fading` or `channel` as [sample, subcarrier, user, atom], and optionally with
        start `phases` as [sample, layer, atom] in radians, and the transmitter's `estimate`.
        If the array has another name, add that, as in "street.mat:channel=H". A single subcarrier
        needs no axis.
    system : System
        The system that the shapes must fit.
    seed : int
        The seed of what else is random, such as start phases that the file lacks.

    Returns
    -------
    Channels

    Examples
    --------
    >>> np.savez("street.npz", channel=np.full((3, 8, 2, 49), 1e-5))
    >>> len(simband.load_channels("street.npz", simband.System()))
    3
    """
    check_system(system)
    with open_channels(Path(path), system) as file:
        return file.part(0, file.count, seed, "test")


def _digests(samples: Array) -> Array:
    """In single precision, so that a copy saved that way is still known."""
    rounded = samples.astype(np.complex64)
    each = (hashlib.sha256(sample.tobytes()).digest()[:8] for sample in rounded)
    return np.frombuffer(b"".join(each), np.uint64)


def _count(array: StoredArray, each: tuple[int, ...], wanted: int | None) -> int:
    """The number of its samples, which must be 1 or any number that is `wanted`."""
    shape = fitted_shape(array.shape, each)
    if shape is None and len(each) == 3 and each[0] == 1:  # one subcarrier needs no axis
        shape = fitted_shape(array.shape, each[1:])
    if shape is None or (wanted and shape[0] not in (1, wanted)):
        has_samples = len(array.shape) == len(each) + 1 and array.shape[0] > 0
        count = wanted or (array.shape[0] if has_samples else 1)
        check_shape(array.name, array.shape, (count, *each))
    assert shape is not None
    return shape[0]
