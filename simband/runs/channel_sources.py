"""Where the channels of training and of testing come from, and keeping the two apart."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.channel import system_for
from simband.channel.samples import Channels, draw_channels
from simband.channel.signatures import is_among, signatures_of
from simband.config.load import Config
from simband.config.setup import Setup
from simband.errors import InputError, warn
from simband.inputs.channels import ChannelFile
from simband.objective.memory import batch_size
from simband.solvers.starts import StartRequest, start_request
from simband.training.channel_sets import drawn_channels
from simband.training.model import Model
from simband.training.recipe import MOST_VALIDATION_CHANNELS, Training

_STREAMS = {"training": "training", "evaluation": "test"}


@dataclass(frozen=True)
class ChannelSource:
    """The channels of one training, or of one test."""

    setup: Setup  # in which any file stands as its hash, with the number of samples that are used
    stream: str
    file: ChannelFile | None
    strength: ChannelFile | None = None  # with no file: the one whose mean powers the draws get

    @property
    def count(self) -> int:
        setup = self.setup
        return setup.evaluation.channels if self.stream == "test" else setup.training.channels

    def part(self, first: int = 0, count: int | None = None) -> Channels | None:
        """The file's samples. Without a file, a job draws its own."""
        if self.file is None:
            return None
        stop = first + (count or self.count)
        return self.file.part(first, stop, self.setup.seed, self.stream)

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
        count = self.count + (self.setup.training.validation or 0)  # `train` holds those out
        seed = self.setup.seed
        drawn = draw_channels(system, count, seed=seed, stream=self.stream, first=repeat * count)
        values: dict[str, Any] = {
            self.strength.kind: drawn.values * np.sqrt(self.strength.mean_powers(system))[..., None]
        }
        mean_power = self.strength.mean_power
        return Channels(seed=seed, stream=self.stream, mean_power=mean_power, **values)


def source_of(section: str, setup: Setup, config: Config) -> ChannelSource:
    """All of a file's samples are used, unless the command line asks for fewer."""
    settings = getattr(setup, section)
    stream = _STREAMS[section]
    if not settings.file:
        return ChannelSource(setup, stream, None)
    try:
        file = config.data.channels(Path(settings.file), setup.system)
    except InputError as error:
        raise InputError(f"{section}.file: {error}") from None
    count = file.count
    usual = type(settings)().channels, getattr(setup.make_solver(), "recipe", {}).get("channels")
    key = f"{section}.channels"
    if option := config.option(key):
        count = settings.channels
        if count > file.count:
            option.refuse(f"{file.path} has only {file.count} samples; ask for no more")
    elif settings.channels not in (count, *usual):
        warn(f"{file.path}: all its {count} samples are used, whatever {key} is")
    settings = replace(settings, channels=count, file=f"sha256:{file.sha256}")
    return ChannelSource(replace(setup, **{section: settings}), stream, file)


def training_source(setup: Setup, config: Config, test: ChannelSource) -> ChannelSource:
    """With only a test file, training draws its own channels, at that file's mean powers."""
    source = source_of("training", setup, config)
    file = test.file
    if source.file:
        _check_unseen(test, [source.file.signatures[: source.count]], f"{source.file.path} holds")
        return source
    if file is None:
        return source  # the two streams are independent
    training = setup.training
    for repeat in range(training.repeats):
        drawn = _signatures(drawn_channels(setup.system, training, setup.seed, repeat))
        _check_unseen(test, drawn, "training draws")
    if file.fading_power is not None and np.all(file.fading_power == 1):
        return source
    if training.keeps_best:
        training = replace(training, validation=training.validation or MOST_VALIDATION_CHANNELS)
    training = replace(training, file=f"drawn at the mean powers of sha256:{file.sha256}")
    return ChannelSource(replace(setup, training=training), source.stream, None, file)


def check_model_unseen(path: Path, model: Model, test: ChannelSource) -> None:
    """Raise `InputError` if a stored model was trained on any of the test channels."""
    settings = model.configuration.get("training", {})
    seen: Iterable[Array] = ()
    if model.channel_signatures is not None:
        seen = [model.channel_signatures]
    elif test.file and settings.get("file") == test.setup.evaluation.file:
        seen = [test.file.signatures]  # the model has only its file's hash
    elif test.file and settings and not settings["file"] and len(model.solver.parameters):
        seed = model.configuration["seed"]
        repeat = model.configuration.get("repeat", 0)
        seen = _signatures(drawn_channels(test.setup.system, Training(**settings), seed, repeat))
    _check_unseen(test, seen, f"{path} was trained on")


def _check_unseen(test: ChannelSource, seen: Iterable[Array], seen_by: str) -> None:
    if not (seen := list(seen)):
        return
    if test.file:
        tested = test.file.signatures[: test.count]
    else:
        tested = np.concatenate(list(_signatures(_drawn_test(test))))
    if shared := is_among(tested, np.concatenate(seen)).sum():
        where = f"test channels in {test.file.path}" if test.file else "drawn test channels"
        fix = "keep the two sets apart"
        if not test.file:
            fix = "draw training channels with stream='training', or test with another seed"
        raise InputError(
            f"{seen_by} {shared} of the {test.count} {where}, which would flatter the model; {fix}"
        )


def _drawn_test(test: ChannelSource) -> Iterator[Channels]:
    system = test.setup.system
    size = batch_size(system)
    for first in range(0, test.count, size):
        count = min(size, test.count - first)
        yield draw_channels(system, count, seed=test.setup.seed, first=first)


def _signatures(parts: Iterable[Channels]) -> Iterator[Array]:
    return (signatures_of(part.values) for part in parts)
