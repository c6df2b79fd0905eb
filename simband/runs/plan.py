"""What a sweep has to compute. `train` and `solve` are planned as sweeps of one point."""

import itertools
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from simband.arrays import digest
from simband.channel import system_for
from simband.channel.samples import Channels, csi_error_cautions, draw_channels, has_unit_power
from simband.config.changes import Changes, changed
from simband.config.load import Config
from simband.config.setup import Setup, blame
from simband.config.sweep import Sweep
from simband.config.sweep_axes import SweepMethod
from simband.errors import InputError, SettingError, warn
from simband.files.data_files import DataFiles
from simband.files.inputs.channels import ChannelFile
from simband.files.provenance import environment, fingerprint
from simband.files.results.folder import MODELS
from simband.files.results.sweep_file import sample_shares
from simband.goals import goal_for
from simband.jobs.job import SolveJob, TrainJob
from simband.objective.memory import batch_size
from simband.precoding import precoding_for
from simband.runs.stored_models import with_model
from simband.solvers.starts import StartRequest, start_request

_STREAMS = {"training": "training", "evaluation": "test"}

Index = tuple[int, int]  # of a method and a point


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
        stop = first + (count or self.file.count)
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
        count = self.setup.training.channels
        seed = self.setup.seed
        drawn = draw_channels(system, count, seed=seed, stream=self.stream, first=repeat * count)
        values: dict[str, Any] = {
            self.strength.kind: drawn.values * np.sqrt(self.strength.mean_powers(system))[..., None]
        }
        mean_power = self.strength.mean_power
        return Channels(seed=seed, stream=self.stream, mean_power=mean_power, **values)


def training_source(setup: Setup, data: DataFiles, test: ChannelSource) -> ChannelSource:
    """With only a test file, training draws its own channels, at that file's mean powers."""
    source = source_of("training", setup, data)
    file = test.file
    if file is None:
        return source
    if source.file:
        if shared := np.isin(file.sample_digests, source.file.sample_digests).sum():
            warn(
                f"{shared} of the {file.count} test samples in {file.path} are training samples in "
                f"{source.file.path} too, which flatters a trained method; keep the two apart"
            )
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


@dataclass(frozen=True, eq=False)
class Entry:
    """With `training.repeats`, each model has its own entry, for its share of the `samples`."""

    index: Index
    row: SweepMethod
    test: ChannelSource
    samples: range
    training: TrainJob | None = None  # without its channels, which are read when it is handed out
    training_source: ChannelSource | None = None

    @property
    def setup(self) -> Setup:
        return self.test.setup

    @cached_property
    def key(self) -> str:
        described = self.setup.described()
        del described["training"], described["evaluation"]["channels"]
        trained = self.training and self.training.key
        parts = *self.setup.identities, described, trained, learned_digest(self.setup)
        return fingerprint("solve", *parts, environment())

    @property
    def judges_its_model(self) -> bool:
        """Whether a `check_serves` of the user's may look at what training has learned."""
        module = self.setup.method.load().check_serves.__module__
        return bool(self.training) and not module.startswith("simband.")

    @cached_property
    def start(self) -> str:
        """Where its start phases come from."""
        if not self.setup.system.has_phases:
            return ""
        if self.test.has_phases:
            return "file"
        return "prepared" if self.setup.make_solver().starts_prepared else "random"

    @property
    def batches(self) -> list[tuple[int, int]]:
        """(first sample, count) for each job."""
        size = batch_size(self.setup.system)
        return [(first, min(size, self.samples.stop - first)) for first in self.samples[::size]]

    @property
    def model_file(self) -> str:
        if self.training is None:
            return ""
        name = re.sub(r"[^\w-]", "_", self.setup.method.short_name)
        solver = self.setup.solver
        return f"{MODELS}/{name}-T{solver.stages}-I{solver.outer}-{self.training.name[:8]}.h5"

    def training_job(self) -> TrainJob:
        assert self.training and self.training_source
        channels = self.training_source.for_training(self.training.repeat)
        return replace(self.training, channels=channels)

    def job(self, first: int, count: int, setup: Setup, **kinds: Any) -> SolveJob:
        return SolveJob(setup, first, count, channels=self.test.part(first, count), **kinds)


def learned_digest(setup: Setup) -> str:
    """A hash of all that a solver has beside its settings."""
    solver = setup.solver
    start = [solver.prepared_start.phases] if solver.prepared_start else []
    return fingerprint(list(solver.parameters), digest(*solver.parameters.values(), *start))


@dataclass(frozen=True)
class Plan:
    config: Config
    sweep: Sweep
    entries: tuple[Entry, ...]

    @cached_property
    def by_index(self) -> dict[Index, list[Entry]]:
        """Method after method. There are several entries where `training.repeats` asks for them."""
        groups = itertools.groupby(self.entries, lambda entry: entry.index)
        return {index: list(entries) for index, entries in groups}

    @cached_property
    def trains(self) -> bool:
        return any(entry.training for entry in self.entries)

    @property
    def channels(self) -> int:
        """The number of test channels, which is the same for all entries."""
        return self.entries[0].setup.evaluation.channels

    def refuse(self, entry: Entry, field: str, problem: str) -> NoReturn:
        entry.row.node.refuse(self.sweep.key(field), problem)


def plan_sweep(config: Config, sweep: Sweep) -> Plan:
    """It reads all settings, data files and code, and so finds bad input before any work starts."""
    indices = itertools.product(range(len(sweep.methods)), range(len(sweep.points)))
    entries = (entry for index in indices for entry in _entries(config, sweep, index))
    return Plan(config, sweep, tuple(entries))


def _entries(config: Config, sweep: Sweep, index: Index) -> list[Entry]:
    row = sweep.methods[index[0]]
    setup = _setup(config, sweep, index, in_training=False)
    test = source_of("evaluation", setup, config.data)
    count = test.setup.evaluation.channels
    if (path := row.model_path) and test.file:
        # A model keeps only its file's hash, so a partial overlap goes unnoticed.
        trained = config.data.model(path).model.configuration.get("training", {})
        if trained.get("file") == test.setup.evaluation.file:
            fault = "was trained on the samples it is tested on"
            warn(f"{path} {fault}, which flatters it; use others")
    can_learn = setup.make_solver().is_trainable and setup.system.has_phases
    if row.model or not (row.trained and can_learn):
        return [Entry(index, row, test, range(count))]

    training = _training(config, sweep, index, setup, test)
    repeats = training.setup.training.repeats if sweep.name else 1
    if repeats > count:
        problem = f"{repeats} models cannot share {count} test channels; lower training.repeats"
        row.node.refuse(sweep.key(), problem)
    return [
        Entry(index, row, test, samples, TrainJob.shared(training.setup, repeat), training)
        for repeat, samples in enumerate(sample_shares(count, repeats))
    ]


def _training(
    config: Config, sweep: Sweep, index: Index, tested: Setup, test: ChannelSource
) -> ChannelSource:
    row = sweep.methods[index[0]]
    is_as_tested = row.retrain and not row.train_at
    setup = tested if is_as_tested else _setup(config, sweep, index, in_training=True)
    if not setup.system.has_phases:
        fix = "use 'retrain: true', or set system.layers"
        row.node.refuse(sweep.key("retrain"), f"{row.name} would be trained with no SIM; {fix}")
    training = setup.training.for_solver(setup.make_solver())
    # Training never sees a measure, so that adding or editing one trains nothing again.
    return training_source(replace(setup, training=training, measures=()), config.data, test)


def _setup(config: Config, sweep: Sweep, index: Index, in_training: bool) -> Setup:
    row = sweep.methods[index[0]]
    key = sweep.key("methods")
    changes: Changes = sum(sweep.layers(index, in_training).values(), ())
    setup = config.setup_with(changes)
    method = config.method(row.method, key) if row.method else None
    if row.model and row.model_path:
        try:
            setup = with_model(row.model_path, method, setup, config, changes)
        except InputError as error:
            row.model.refuse(key, str(error))
    elif method:
        setup = replace(setup, method=method)

    solver = setup.make_solver()
    try:
        with setup.running():
            goal = goal_for(setup.system, solver.search_settings.goal)
            precoding_for(setup.system, solver.precoding, goal)
    except SettingError as error:
        blame(changed(config.tree, changes), error)
    return setup
