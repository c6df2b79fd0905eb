"""A plan's numbers as they come in."""

import json
import os
from collections import Counter, defaultdict
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from simband.arrays import Array, digest
from simband.config.setup import differences
from simband.config.source_hashes import source_hashes
from simband.goals import GOALS
from simband.objective.measures import measures_with
from simband.runs.job import padded_sum, with_learned
from simband.runs.like_with_like import Index
from simband.runs.plan import Entry, Plan
from simband.settings import described
from simband.solvers.staged import StagedSolver
from simband.store.heading import Heading
from simband.store.schema import TIMES, field_of
from simband.store.sweep_file import SweepResult, sample_shares
from simband.training.model import Model
from simband.training.recipe import Training
from simband.training.train import TRAINERS


class Table:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._shape = len(plan.sweep.methods), len(plan.sweep.points)
        setups = [entry.setup for entry in plan.entries]
        self._sizes = {
            "user": max(setup.system.users for setup in setups),
            "band": max(len(setup.system.bands) for setup in setups),
            "target": max(len(setup.system.targets or ()) for setup in setups),
        }
        self._arrays = {name: self._empty(name) for name in ("rate", "evaluations", "seconds")}
        self._traces: dict[Index, dict[int, Array]] = defaultdict(dict)  # by first sample
        self._entered: Counter[Entry] = Counter()
        self._validation: dict[Entry, Array] = {}
        self._source_hashes = source_hashes(plan.config, plan.sweep.name)
        self._training_seconds = np.zeros(self._shape)
        self._learned_parameters = np.zeros(self._shape, int)
        for entry in plan.entries:
            if entry.stored:
                self.enter_model(entry, replace(entry.stored.model, validation=np.empty(0)))
        self._note_copies()

        named = (setup.make_solver().search_settings.goal for setup in setups)
        goals = [GOALS[goal] if isinstance(goal, str) else goal for goal in named]
        labels = {str(goal.label) for goal in goals}
        self._score_label = labels.pop() if len(labels) == 1 else ""
        units = {goal.unit for goal in goals}
        self._score_unit = units.pop() if len(units) == 1 else ""
        measures = (measure for setup in setups for measure in setup.measures)
        self._measure_labels = {measure.short_name: measure.label for measure in measures}

    def enter(self, entry: Entry, first: int, arrays: dict[str, Array]) -> None:
        samples = slice(first, first + len(arrays["rate"]))
        for name, values in arrays.items():
            if name == "convergence":
                self._traces[entry.index][first] = values
            elif not field_of(name).is_design:
                if name not in self._arrays:
                    self._arrays[name] = self._empty(name)
                further = map(slice, values.shape[1:])  # a point may have fewer users than others
                self._arrays[name][entry.index][(samples, *further)] = values
        self._entered[entry] += len(arrays["rate"])

    def enter_model(self, entry: Entry, model: Model) -> None:
        """What its training cost, and its scores on the validation channels."""
        if len(model.validation):
            self._validation[entry] = model.validation
        if entry.samples.start == 0:  # the first of any repeats
            self._training_seconds[entry.index] = model.seconds
            learned = with_learned(entry.setup, model).make_solver()
            self._learned_parameters[entry.index] = learned.parameter_count

    def is_finished(self, entry: Entry) -> bool:
        return self._entered[entry] == len(entry.samples)

    def digest(self, index: Index, measure: str | None) -> str:
        """A hash of a `measure` of a method at a point, or of all that it delivered there.

        It is empty if there is no such measure.
        """
        if measure is None:
            names = sorted(self._arrays.keys() - {*TIMES, "evaluations"})
            return digest(*(self._arrays[name][index] for name in names))
        known = measures_with("", "", self._measure_labels).get(measure)
        if known is None or known.array not in self._arrays:
            return ""
        values = known.of({name: each[index] for name, each in self._arrays.items()})
        # Without the last bits, which a scaling by the swept key and back may change.
        return "" if np.isnan(values).all() else digest(values.astype(np.float32))

    def result(self, folder: Path, cautions: tuple[str, ...] = ()) -> SweepResult:
        plan = self._plan
        sweep = plan.sweep
        configuration = plan.config.setup_with(sweep.changes).described()
        configuration["evaluation"] = plan.entries[0].setup.described()["evaluation"]
        entries = [repeats[0] for repeats in plan.by_index.values()]
        changes = [differences(configuration, entry.setup.described()) for entry in entries]
        are_numbers = not any(isinstance(point.value, str) for point in sweep.points)
        firsts = entries[:: len(sweep.points)]
        return SweepResult(
            **{each.name: getattr(sweep, each.name) for each in fields(Heading)},
            configuration=configuration,
            source=_relative(plan.config.path, folder),
            source_hashes=self._source_hashes,
            methods=tuple(row.name for row in sweep.methods),
            labels=_labels(firsts),
            curves=tuple(row.curve for row in sweep.methods),
            points=np.array([point.value if are_numbers else point.text for point in sweep.points]),
            models=np.reshape([entry.model_file for entry in entries], self._shape),
            changes=np.reshape([json.dumps(change) for change in changes], self._shape),
            start=np.reshape([entry.start for entry in entries], self._shape),
            training=np.reshape([_training(e, configuration) for e in entries], self._shape),
            bandwidth=np.reshape([e.setup.system.widths.sum() for e in entries], self._shape),
            repeats=np.reshape([len(repeats) for repeats in plan.by_index.values()], self._shape),
            precoding=np.reshape([_precoding(entry) for entry in entries], self._shape),
            training_seconds=self._training_seconds.copy(),
            learned_parameters=self._learned_parameters.copy(),
            validation=self._validation_table(),
            convergence=self._convergence() if "convergence" in sweep.plots else None,
            arrays=dict(sorted(self._arrays.items())),
            score_label=self._score_label,
            score_unit=self._score_unit,
            measure_labels=self._measure_labels,
            cautions=cautions,
        )

    def _note_copies(self) -> None:
        """A file may hold a channel several times. The statistics must count it once."""
        count = self._plan.channels
        for entry in self._plan.entries:
            if entry.test.file and (firsts := entry.test.file.first_copies) is not None:
                distinct = np.tile(np.arange(count), (*self._shape, 1))
                self._arrays.setdefault("first_copy", distinct)[entry.index] = firsts[:count]

    def _empty(self, name: str) -> Array:
        further = (self._sizes[axis] for axis in field_of(name).axes)
        return np.full((*self._shape, self._plan.channels, *further), np.nan)

    def _validation_table(self) -> Array | None:
        """On the channels that all models have. Repeats share them out, as they do the tests."""
        if not self._validation:
            return None
        count = min(map(len, self._validation.values()))
        table = np.full((*self._shape, count), np.nan)
        for index, entries in self._plan.by_index.items():
            for entry, share in zip(entries, sample_shares(count, len(entries)), strict=True):
                if entry in self._validation and count >= len(entries):
                    table[index][share] = self._validation[entry][share]
        return table

    def _convergence(self) -> Array:
        """The batches are added in a fixed order, so that the bits do not depend on workers."""
        totals = {
            index: padded_sum([sums[first] for first in sorted(sums)])
            for index, sums in self._traces.items()
        }
        means = np.full((*self._shape, max(map(len, totals.values()), default=1)), np.nan)
        for index, total in totals.items():
            if np.isfinite(self._arrays["rate"][index]).all():
                means[index][: len(total)] = total / self._plan.channels
        return means


def _labels(entries: list[Entry]) -> tuple[str, ...]:
    """A stored model has its method's label, and its file's name too if another row has that."""
    labels = [entry.row.label_for(entry.setup.method.label) for entry in entries]
    return tuple(
        entry.row.label_for(f"{entry.setup.method.label} ({entry.row.curve.family})")
        if entry.stored and labels.count(label) > 1
        else label
        for entry, label in zip(entries, labels, strict=True)
    )


def _precoding(entry: Entry) -> str:
    """In words: where its precoders come from."""
    if entry.setup.method.load().designs_precoders:
        return "its own precoders"
    name = str(entry.setup.solver.precoding).rpartition(":")[2]
    return "wmmse" if name == "optimised" else name


def _training(entry: Entry, configuration: dict[str, Any]) -> str:
    """In words: how the entry is trained, beside the sweep's own settings."""
    tested = entry.setup.make_solver()
    if not (tested.has_work(entry.setup.system) and tested.is_trainable):
        return ""
    if entry.stored:
        return "a stored model"
    if not entry.training_source:
        return "no training"
    setup = entry.training_source.setup
    solver = setup.make_solver()
    used = setup.described()
    usual = Training(**configuration["training"])
    if solver.learns_in_epochs and isinstance(solver, StagedSolver):
        recipe = TRAINERS[setup.training.method].recipe(solver, setup.system)
        usual = replace(
            usual, **{key: x for key, x in recipe.items() if used["training"][key] == x}
        )
        usual = replace(usual, method=setup.training.method)
    plain = {**entry.setup.described(), "training": described(usual)}
    changes = differences(plain, {**used, "evaluation": plain["evaluation"]})
    if used["training"]["file"]:
        changes["training.file"] = str(used["training"]["file"]).rpartition(":")[2][:8]
    words = ", ".join(
        f"{key.removeprefix('training.')}={'others' if isinstance(value, list) else value}"
        for key, value in changes.items()
    )
    if not solver.learns_in_epochs:
        return f"its own fit, with {words}" if words else ""
    return f"'{setup.training.method}' training" + (f" with {words}" if words else "")


def _relative(path: Path | None, folder: Path) -> str:
    if path is None:
        return ""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return str(path.absolute())
