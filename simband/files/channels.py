"""The user's own channels."""

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from simband.circuit.arrays import Array, squared
from simband.circuit.system import System, check_system
from simband.errors import warn
from simband.files.array_formats.stored import StoredArray
from simband.files.arrays import fitted_shape, naming, open_arrays
from simband.link.channels import Channels, check_shape, fading_shape
from simband.link.memory import batch_size


class ChannelFile:
    """Checked as a whole when it is opened, and then read a few samples at a time."""

    def __init__(
        self, path: Path, arrays: dict[str, StoredArray], system: System, seed: int, stream: str
    ) -> None:
        self._path, self._arrays, self._seed, self._stream = path, arrays, seed, stream
        self._shapes = {"fading": _shape(arrays["fading"], fading_shape(system), None)}
        self.count = self._shapes["fading"][0]
        if "phases" in arrays:
            each = (system.layers, system.atoms)
            self._shapes["phases"] = _shape(arrays["phases"], each, self.count)
        contents, size = hashlib.sha256(), batch_size(system)
        strength = widest_phase = 0.0
        for first in range(0, self.count, size):
            part = self._part(first, first + size)
            contents.update(part.sha256.encode())
            strength += squared(part.fading).mean() * len(part) / self.count
            if part.phases is not None:
                widest_phase = max(widest_phase, np.abs(part.phases).max())
        self.sha256 = contents.hexdigest()
        if not 1e-3 < strength < 1e3:
            self._warn(
                f"'fading' has a mean power of {strength:.2g}, not near 1; "
                "simband adds the path loss itself"
            )
        if widest_phase > 90:
            self._warn(f"'phases' reach {widest_phase:.0f}, and are read as radians, not degrees")

    def _warn(self, doubt: str) -> None:
        warn(f"{self._path}: {doubt}")

    def part(self, first: int, stop: int) -> Channels:
        with naming(self._path):
            return self._part(first, stop)

    def _part(self, first: int, stop: int) -> Channels:
        stop = min(stop, self.count)
        values: dict[str, Array] = {}
        for name, (count, *each) in self._shapes.items():
            if count == 1:  # one set of phases may serve all samples
                one = self._arrays[name].read().reshape(1, *each)
                values[name] = np.repeat(one, stop - first, axis=0)
            else:
                values[name] = self._arrays[name].read(slice(first, stop)).reshape(-1, *each)
        return Channels(values["fading"], values.get("phases"), self._seed, self._stream, first)


@contextlib.contextmanager
def open_channels(path: Path, system: System, seed: int, stream: str) -> Iterator[ChannelFile]:
    with contextlib.ExitStack() as stack:
        with naming(path):
            arrays = stack.enter_context(open_arrays(path, ["fading"], ["phases"]))
            channels = ChannelFile(path, arrays, system, seed, stream)
        yield channels


def load_channels(path: str | Path, system: System, *, seed: int = 0) -> Channels:
    """Read `fading`, and `phases` if it is there, from an .npz, HDF5 or MATLAB file."""
    check_system(system)
    with open_channels(Path(path), system, seed, "test") as file:
        return file.part(0, file.count)


def _shape(array: StoredArray, each: tuple[int, ...], count: int | None) -> tuple[int, ...]:
    shape = fitted_shape(array.shape, each)
    if shape is None or (count and shape[0] not in (1, count)):
        has_samples = len(array.shape) == len(each) + 1 and array.shape[0] > 0
        check_shape(
            array.name, array.shape, (count or (array.shape[0] if has_samples else 1), *each)
        )
    assert shape is not None
    return shape
