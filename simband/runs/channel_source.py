"""`training.file` and `evaluation.file`: opening them, and saying what they change."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simband.channel import system_for
from simband.channel.samples import Channels, csi_error_cautions, draw_channels, has_unit_power
from simband.config.setup import Setup
from simband.errors import InputError, warn
from simband.files.data_files import DataFiles
from simband.files.inputs.channels import ChannelFile
from simband.solvers.starts import StartRequest, start_request

_STREAMS = {"training": "training", "evaluation": "test"}


@dataclass(frozen=True)
class ChannelSource:
    """Where the channels of training or of testing come from."""

    setup: Setup  # in which any file stands as its hash, with its number of samples
    stream: str
    file: ChannelFile | None
    strength: ChannelFile | None = None  # with no file: the one whose mean powers the draws get

    def part(self, first: int = 0, count: int | None = None) -> Channels | None:
        """The file's samples. Without a file, a job draws its own."""
        if self.file is None:
            return None
        return self.file.part(
            first, first + (count or self.file.count), self.setup.seed, self.stream
        )

    @cached_property
    def has_phases(self) -> bool:
        """Whether the file gives the start phases."""
        first = self.part(0, 1)
        return first is not None and first.phases is not None

    def start_request(self, setup: Setup) -> StartRequest | None:
        """The prepared start that this method still needs on these channels."""
        if self.has_phases:
            return None
        return start_request(system_for(self.part(0, 1), setup.system), setup.make_solver())

    def for_training(self, repeat: int = 0) -> Channels | None:
        """All the channels of one training, unless its job can draw them."""
        if self.strength is None:
            return self.part()
        system = self.setup.system
        count = self.setup.training.channels
        seed = self.setup.seed
        drawn = draw_channels(system, count, seed=seed, stream=self.stream, first=repeat * count)
        values: dict[str, Any] = {
            self.strength.kind: drawn.values * np.sqrt(self.strength.mean_powers(system))[..., None]
        }
        return Channels(
            seed=seed, stream=self.stream, mean_power=self.strength.mean_power, **values
        )


def training_source(setup: Setup, data: DataFiles, test: ChannelSource) -> ChannelSource:
    """With only a test file, training draws its own channels, at that file's mean powers."""
    source = source_of("training", setup, data)
    file = test.file
    if source.file or file is None:
        _warn_of_overlap(source.file, file)
        return source
    if file.kind == "fading" and has_unit_power(file.mean_power, file.size):
        return source
    training = replace(setup.training, file=f"drawn at the mean powers of sha256:{file.sha256}")
    return ChannelSource(replace(setup, training=training), source.stream, None, file)


def source_of(section: str, setup: Setup, data: DataFiles) -> ChannelSource:
    settings = getattr(setup, section)
    stream = _STREAMS[section]
    if not settings.file:
        return ChannelSource(setup, stream, None)
    try:
        file = data.channels(Path(settings.file), setup.system)
    except InputError as error:
        raise InputError(f"{section}.file: {error}") from None
    if file.kind == "fading":
        warn(*csi_error_cautions(setup.system, file.mean_power, file.size, f"{file.path}: "))
    usual = type(settings).channels, getattr(setup.make_solver(), "recipe", {}).get("channels")
    if settings.channels not in (file.count, *usual):
        warn(f"{file.path}: all its {file.count} samples are used, whatever {section}.channels is")
    settings = replace(settings, channels=file.count, file=f"sha256:{file.sha256}")
    return ChannelSource(replace(setup, **{section: settings}), stream, file)


def _warn_of_overlap(training: ChannelFile | None, test: ChannelFile | None) -> None:
    if training is None or test is None:
        return
    if shared := np.isin(test.sample_digests, training.sample_digests).sum():
        warn(
            f"{shared} of the {test.count} test samples in {test.path} are training samples in "
            f"{training.path} too, which flatters a trained method; keep the two apart"
        )
