"""The channels of a training: those that it learns from, and those that judge its models."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, islice
from itertools import repeat as repeated
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.channel import estimated_rows
from simband.channel.model import ChannelRows
from simband.channel.samples import Channels, draw_channels
from simband.channel.signatures import is_among, signatures_of
from simband.errors import SettingError
from simband.solvers.solver import Solver
from simband.solvers.starts import start_phases
from simband.system import System
from simband.training.recipe import MOST_VALIDATION_CHANNELS, Training


@dataclass(frozen=True)
class Batch:
    """Training channels with their start phases."""

    rows: ChannelRows
    starts: Array
    samples: Array  # their numbers in the whole set
    first_points: dict[int, tuple[Array, Array]] = field(default_factory=dict)  # of the whole set

    @staticmethod
    def of(system: System, solver: Solver, channels: Channels) -> "Batch":
        starts = start_phases(system, solver, channels)
        return Batch(estimated_rows(system, channels), starts, np.arange(len(channels)))

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, part: Array | slice) -> "Batch":
        return Batch(self.rows[part], self.starts[part], self.samples[part], self.first_points)

    def pieces(self, size: int) -> list["Batch"]:
        """Its samples in their order, `size` at a time."""
        return [self[first : first + size] for first in range(0, len(self), size)]


class ChannelSets(NamedTuple):
    epochs: Iterator[Channels]  # those of each epoch
    validation: Channels
    are_apart: bool = True  # if not, the training channels stand in for the validation channels


def drawn_sets(system: System, training: Training, seed: int, repeat: int) -> ChannelSets:
    """No two repeats share a training channel, and all have the same validation channels."""
    size = training.validation or min(MOST_VALIDATION_CHANNELS, 3 * training.channels)
    validation = draw_channels(system, size, seed=seed, stream="validation")
    return ChannelSets(_drawn_epochs(system, training, seed, repeat), validation)


def given_sets(channels: Channels, training: Training) -> ChannelSets:
    """The last of the user's `channels` are held out for validation, by default up to a quarter."""
    whole = ChannelSets(repeated(channels), channels[:MOST_VALIDATION_CHANNELS], are_apart=False)
    if not training.keeps_best:
        return whole
    size = training.validation or min(MOST_VALIDATION_CHANNELS, max(1, len(channels) // 4))
    signatures = signatures_of(channels.values)
    is_held_out = np.arange(len(channels)) >= len(channels) - size
    is_copy = is_among(signatures, signatures[is_held_out])
    while not training.validation and size > 1 and (is_copy | is_held_out).mean() > 0.5:
        size //= 2  # the file repeats its samples
        is_held_out = np.arange(len(channels)) >= len(channels) - size
        is_copy = is_among(signatures, signatures[is_held_out])
    if (is_copy | is_held_out).all():
        if not training.validation:
            return whole
        problem = f"{size} leave none of the {len(channels)} given channels to train on; lower it"
        raise SettingError("training.validation", problem)
    validation = replace(channels.subset(is_held_out), stream="validation", first=0)
    return ChannelSets(repeated(channels.subset(~(is_copy | is_held_out))), validation)


def drawn_channels(
    system: System, training: Training, seed: int, repeat: int
) -> Iterator[Channels]:
    """All the channels that a training may draw, and that may shape its model."""
    sets = drawn_sets(system, training, seed, repeat)
    yield from islice(sets.epochs, training.epochs if training.sampling == "fresh" else 1)
    if training.keeps_best:
        yield sets.validation


def _drawn_epochs(system: System, training: Training, seed: int, repeat: int) -> Iterator[Channels]:
    def drawn(number: int) -> Channels:
        first = number * training.channels
        return draw_channels(system, training.channels, seed=seed, stream="training", first=first)

    if training.sampling == "fresh":
        return map(drawn, count(repeat * training.epochs))
    return repeated(drawn(repeat))
