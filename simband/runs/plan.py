"""What a sweep has to compute. `train` and `solve` are planned as sweeps of one point."""

import itertools
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

from simband.arrays import digest
from simband.channel import channel_model, fading_model
from simband.config.changes import Changes
from simband.config.load import Config
from simband.config.setup import Setup
from simband.config.sweep import Sweep
from simband.config.sweep_axes import SweepMethod
from simband.errors import InputError, SettingError
from simband.goals import goal_for
from simband.objective.memory import batch_size
from simband.precoding import precoding_for
from simband.runs.channel_sources import (
    ChannelSource,
    check_model_unseen,
    source_of,
    training_source,
)
from simband.runs.job import SolveJob, TrainJob
from simband.runs.like_with_like import (
    Draft,
    Index,
    all_start_at_random,
    disputed_keys,
    matched,
    shared_training_method,
    with_start,
)
from simband.runs.stored_models import check_model, for_method, with_model
from simband.store.folder import MODELS
from simband.store.model_file import StoredModel
from simband.store.provenance import environment, fingerprint
from simband.store.sweep_file import sample_shares
from simband.training.train import settled


@dataclass(frozen=True, eq=False)
class Entry:
    """With `training.repeats`, each model has its own entry, for its share of the `samples`."""

    index: Index
    row: SweepMethod
    test: ChannelSource
    samples: range
    training: TrainJob | None = None  # without its channels, which are read when it is handed out
    training_source: ChannelSource | None = None
    stored: StoredModel | None = None  # the model that its row names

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
        """Where the results folder keeps its model. A stored one is copied there."""
        if self.training:
            solver = self.setup.solver
            identity = self.training.name
        elif self.stored:
            solver = self.stored.model.solver
            identity = fingerprint(self.stored.model.configuration, learned_digest(self.setup))
        else:
            return ""
        name = re.sub(r"[^\w-]", "_", self.setup.method.short_name)
        return f"{MODELS}/{name}-T{solver.stages}-I{solver.outer}-{identity[:8]}.h5"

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
        entry.row.refuse(self.sweep.key(field), problem)


def plan_sweep(config: Config, sweep: Sweep) -> Plan:
    """It reads all settings, data files and code, and so finds bad input before any work starts."""
    indices = itertools.product(range(len(sweep.methods)), range(len(sweep.points)))
    drafts = {index: _draft(config, sweep, index, in_training=False) for index in indices}
    disputed = disputed_keys(drafts)
    is_random = all_start_at_random(drafts)
    entries: list[Entry] = []
    trainings: dict[Index, Setup] = {}
    for index, draft in drafts.items():
        setup = with_start(draft, matched(draft, disputed), is_random)
        test = source_of("evaluation", setup, config)
        _check_fits_together(config, sweep.changes_at(index), test)
        row = sweep.methods[index[0]]
        entry = Entry(index, row, test, range(test.count), stored=draft.stored)
        solver = setup.make_solver()
        can_learn = solver.is_trainable and solver.has_work(setup.system)
        if draft.stored:
            _check_stored(sweep, entry)
        if row.trained and can_learn and not draft.stored:
            in_training = _draft(config, sweep, index, in_training=True)
            trainings[index] = with_start(in_training, in_training.own, is_random)
        entries.append(entry)
    method = shared_training_method(trainings.values())
    for_models = (
        _trained(config, sweep, entry, trainings[entry.index], method)
        if entry.index in trainings
        else [entry]
        for entry in entries
    )
    return Plan(config, sweep, tuple(itertools.chain.from_iterable(for_models)))


def _draft(config: Config, sweep: Sweep, index: Index, in_training: bool) -> Draft:
    row = sweep.methods[index[0]]
    key = sweep.key("methods")
    changes = sweep.changes_at(index, in_training)
    asked = config.setup_with(changes)
    typed = frozenset(
        each.key.split(".")[1]
        for each in config.typed_settings(sweep.layers(index, in_training))
        if each.key.startswith("solver.") and not each.is_preset
    )
    method = config.method(row.method, key) if row.method else None
    if not (row.model and row.model_path):
        asked = replace(asked, method=method or asked.method)
        return Draft(asked, asked, typed)
    try:
        method, stored = for_method(config.data.model(row.model_path), row.model_path, method)
    except InputError as error:
        row.model.refuse(key, str(error))
    asked = replace(asked, method=method)
    return Draft(asked, with_model(asked, stored.model.solver, typed), typed, stored)


def _check_fits_together(config: Config, changes: Changes, source: ChannelSource) -> None:
    setup = source.setup
    system = setup.system
    solver = setup.make_solver()
    own = source.part(0, 1)
    try:
        (channel_model(system, own) if own else fading_model(system)).check_is_passive(own)
        with setup.running():
            precoding_for(system, solver.precoding, goal_for(system, solver.search_settings.goal))
    except SettingError as error:
        config.refuse(error, changes)


def _check_stored(sweep: Sweep, entry: Entry) -> None:
    row = entry.row
    assert entry.stored and row.model and row.model_path
    try:
        check_model(row.model_path, entry.stored, entry.setup, {*sweep.varied_keys, *row.line_keys})
        check_model_unseen(row.model_path, entry.stored.model, entry.test)
    except InputError as error:
        row.model.refuse(sweep.key("methods"), str(error))


def _trained(
    config: Config, sweep: Sweep, entry: Entry, setup: Setup, method: str | None
) -> list[Entry]:
    """The entry once for each of its models, which are trained with `setup`."""
    row = entry.row
    if not setup.make_solver().has_work(setup.system):
        fix = "use 'retrain: true', or set system.layers"
        row.refuse(sweep.key("retrain"), f"{row.name} would be trained with no SIM; {fix}")
    changes = sweep.changes_at(entry.index, in_training=True)
    try:
        with setup.running():
            training = settled(setup.training, setup.make_solver(), setup.system, method)
    except SettingError as error:
        config.refuse(error, changes)
    # Training never sees a measure, so that adding or editing one trains nothing again.
    source = training_source(replace(setup, training=training, measures=()), config, entry.test)
    _check_fits_together(config, changes, source)

    count = entry.test.count
    repeats = training.repeats if sweep.name else 1
    if repeats > count:
        problem = f"{repeats} models cannot share {count} test channels; lower training.repeats"
        row.refuse(sweep.key(), problem)
    entry = replace(entry, training_source=source)
    return [
        replace(entry, samples=samples, training=TrainJob.shared(source.setup, repeat))
        for repeat, samples in enumerate(sample_shares(count, repeats))
    ]
