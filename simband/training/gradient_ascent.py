"""Training by backpropagation and Adam."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from simband.arrays import Array, wrap
from simband.errors import NoDerivative, NotFinite, RunError, warn
from simband.mistakes import mistake
from simband.objective.memory import batch_size
from simband.solvers.solver import objective_for
from simband.solvers.unfolded import UnfoldedSolver
from simband.training.adam import Adam, Clipper
from simband.training.backprop import START, RememberedStart, backpropagate, off_zero
from simband.training.channel_sets import Batch
from simband.training.coordinates import Coordinate
from simband.training.model import TrainingStopped
from simband.training.probing import probe_stages
from simband.training.run import TrainingRun
from simband.training.tracing import Tracer
from simband.training.trainer import Coordinates, Trainer, is_users

_MOST_FAILURES = 16  # batches in a row that give no gradient


class Backpropagation(Trainer):
    """With the defaults of `Training`, it is the paper's recipe."""

    rescales = False

    def coordinates(self, run: TrainingRun) -> dict[str, Coordinate]:
        coordinates = super().coordinates(run)
        try:
            rigid = without_gradient(run, coordinates)
        except NoDerivative as error:
            raise RunError(
                f"{error}; set training.method to auto, which needs no derivative"
            ) from error
        for name in rigid:
            fix = "let the phases depend on it smoothly, or set training.method: auto"
            warn(f"'{name}' never gets a gradient, and keeps its first value; {fix}")
            del coordinates[name]
        return coordinates

    def train(self, run: TrainingRun, coordinates: Coordinates, epochs: int) -> None:
        first = run.epoch
        training = run.training
        ascent = Ascent(run, coordinates)
        try:
            for epoch in range(epochs):
                batches = run.batches(training.batch)
                count = sum(map(len, batches))
                values: list[float] = []
                for index, batch in enumerate(batches):
                    progress = (epoch + index * training.batch / count) / epochs
                    rate = training.learning_rate * (1 - progress * (training.decay == "linear"))
                    values.extend(ascent.step(batch, rate))
                run.end_epoch(ascent.solver, values, epoch == epochs - 1)
                if run.has_stalled:
                    break
        finally:
            if run.best_epoch < run.epoch or not run.epoch:
                ascent.offer_last_sound_model()
            run.note_step("backpropagation", first)


class Ascent:
    """Adam on the coordinates, which stand side by side as [block, value].

    Clipping acts on each block. So the outer iterations have a block each if they learn apart.
    """

    def __init__(self, run: TrainingRun, coordinates: Coordinates) -> None:
        solver = run.solver
        assert isinstance(solver, UnfoldedSolver)
        self._run = run
        self._first = solver
        self._coordinates = dict(coordinates)
        self._initial = {name: solver.parameters[name] for name in coordinates}
        if solver.learns_start and run.starts_prepared and solver.prepared_start:
            self._initial[START] = solver.prepared_start.phases
            self._coordinates[START] = Coordinate()
        self._by_stage = [x for x in self._initial if x in solver.names_by_stage(run.system)]
        self._shared = [name for name in self._initial if name not in self._by_stage]
        learn_apart = run.training.backprop == "blockwise" and not self._shared
        self._blocks = solver.outer if learn_apart else 1
        first = {name: self._coordinates[name].of(x)[None] for name, x in self._initial.items()}
        self._adam = Adam(self._packed(first)[0])
        self._clipper = Clipper()
        self._sound = self._adam.values  # the last values at which the rule ran
        self._lowest = np.full(self._sound.shape, -np.inf)
        self._highest = np.full(self._sound.shape, np.inf)
        self._failures = 0

    @property
    def solver(self) -> UnfoldedSolver:
        return self._solver_at(self._adam.values)

    def step(self, batch: Batch, learning_rate: float) -> Array:
        """One step of Adam, without the channels that give NaN. Returns the others' values."""
        try:
            values, gradients = self.gradients(self._adam.values, batch)
            self._sound = self._adam.values
        except NotFinite:
            self._step_back(batch)
            values, gradients = np.full(len(batch), np.nan), np.zeros((len(batch), 1, 1))
        usable = np.isfinite(gradients).all(axis=(1, 2)) & np.isfinite(values)
        self._run.skipped += int(np.sum(~usable))
        self._failures = 0 if usable.any() else self._failures + 1
        if self._failures == _MOST_FAILURES:
            raise TrainingStopped(self._diagnosis())
        if usable.any():
            self._adam.climb(self._clipper.clipped_mean(gradients[usable]), learning_rate)
            self._adam.values = np.clip(self._adam.values, self._lowest, self._highest)
        return values[np.isfinite(values)]

    def offer_last_sound_model(self) -> None:
        """For a training that keeps its last model, where that one did not run."""
        if not self._run.training.keeps_best:
            self._run.judge(self._solver_at(self._sound))

    def gradients(self, values: Array, batch: Batch) -> tuple[Array, Array]:
        """Each channel's final value, and its gradient [sample, block, value]."""
        solver = self._solver_at(values)
        found = []
        for part in batch.pieces(batch_size(self._run.system)):
            if START in self._initial and solver.prepared_start:
                part = replace(part, starts=np.repeat([solver.prepared_start.phases], len(part), 0))
            finals, by_name = _backpropagated(self._run, solver, part)
            for name in self._initial.keys() - {START}:
                by_name[name] *= self._coordinates[name].slopes(solver.parameters[name])
            found.append((finals, self._packed(by_name)))
        finals, gradients = map(np.concatenate, zip(*found, strict=True))
        return finals, gradients

    def _step_back(self, batch: Batch) -> None:
        """Undo a step that led to NaN. If one limit on one parameter prevents that, it stays."""
        failed = self._adam.values
        self._adam.values = self._sound
        for lowest, highest in self._limits():
            limited = np.clip(failed, lowest, highest)
            if not np.array_equal(limited, failed) and self._runs(limited, batch):
                self._lowest = np.maximum(self._lowest, lowest)
                self._highest = np.minimum(self._highest, highest)
                self._adam.values = limited
                return

    def _limits(self) -> Iterator[tuple[Array, Array]]:
        """For each parameter: that it stay above its lowest sound value, or below its highest."""
        unlimited = np.full(self._sound.shape, np.inf)
        for name, sound in self._unpacked(self._sound).items():
            marks = {
                each: np.full((1, *x.shape), each == name) for each, x in self._initial.items()
            }
            is_its = self._packed(marks)[0]
            yield np.where(is_its, sound.min(), -np.inf), unlimited
            yield -unlimited, np.where(is_its, sound.max(), np.inf)

    def _runs(self, values: Array, batch: Batch) -> bool:
        try:
            self.gradients(values, batch)
        except NotFinite:
            return False
        return True

    def _diagnosis(self) -> str:
        """It names the parameter that has moved furthest."""
        now = self._solver_at(self._sound).parameters
        changes = {name: np.abs(now[name] - x) for name, x in self._initial.items() if name in now}
        name = max(changes, key=lambda each: changes[each].max())
        value = now[name].flat[changes[name].argmax()]
        return (
            f"training cannot go on: {_MOST_FAILURES} batches in a row gave NaN, with '{name}' at "
            f"{value:.4g}; give it a range in the class's bounds, or use fewer stages"
        )

    def _solver_at(self, values: Array) -> UnfoldedSolver:
        learned = {
            name: self._coordinates[name].values(each)
            for name, each in self._unpacked(values).items()
        }
        start = self._first.prepared_start
        if start and START in learned:
            start = start._replace(phases=wrap(learned.pop(START)))
        parameters = {**self._first.parameters, **learned}
        return replace(self._first, parameters=parameters, prepared_start=start)

    def _packed(self, arrays: Mapping[str, Array]) -> Array:
        """[sample, block, value] from arrays [sample, ...]."""
        samples = len(next(iter(arrays.values())))
        parts = [arrays[name].reshape(samples, self._first.outer, -1) for name in self._by_stage]
        parts = [np.concatenate(parts, axis=2)] if parts else []
        parts += [arrays[name] for name in self._shared]
        return np.hstack([x.reshape(samples, -1) for x in parts]).reshape(samples, self._blocks, -1)

    def _unpacked(self, values: Array) -> dict[str, Array]:
        count = sum(self._initial[name].size for name in self._by_stage)
        by_stage, shared = np.split(values.ravel(), [count])
        by_outer = by_stage.reshape(self._first.outer, -1)
        arrays = {}
        for names, rest in (self._by_stage, by_outer), (self._shared, shared[None]):
            for name in names:
                part, rest = np.split(rest, [self._initial[name].size // len(rest)], axis=1)
                arrays[name] = part.reshape(self._initial[name].shape)
        return arrays


def _backpropagated(
    run: TrainingRun, solver: UnfoldedSolver, batch: Batch
) -> tuple[Array, dict[str, Array]]:
    """The batch's final values [sample], and its gradients [sample, ...] by parameter."""
    problem = objective_for(solver, run.system, batch.rows).problem
    schedule = solver.schedule_for(problem)
    if solver.has_backward and not solver.allocates_each_stage:
        schedule = RememberedStart(problem, solver.outer, batch)
    with np.errstate(all="ignore"):  # what overflows is left out later
        return backpropagate(solver, schedule, batch.starts, run.training, solver.exploring_stages)


def without_gradient(run: TrainingRun, coordinates: Coordinates) -> list[str]:
    """The parameters that backpropagation cannot move. If it cannot run: `NoDerivative`."""
    solver = run.solver
    if reason := solver.why_no_backprop(run.system):
        raise NoDerivative(f"{solver.label or type(solver).__name__} {reason}")
    assert isinstance(solver, UnfoldedSolver)
    if solver.has_backward:
        return []
    initial = solver.initial_parameters(run.system)
    solver = replace(solver, parameters={name: off_zero(x) for name, x in initial.items()})
    if is_users(solver) and solver.checks_derivative:
        tracer = Tracer(solver.rule_for(run.system))
        for stage in probe_stages(run.system, solver, run.probe):
            tracer.check(stage)
            tracer.note_axes(stage)
    _, by_name = _backpropagated(run, solver, run.probe)
    for name in coordinates:
        if not np.isfinite(by_name[name]).reshape(len(run.probe), -1).all(axis=1).any():
            fix = "keep what is under a root above 0 (+ 1e-30), or set training.cut_every"
            problem = f"gives '{name}' a gradient that is not finite; {fix}"
            raise mistake(solver.update, problem, kind=NoDerivative)
    return [name for name in coordinates if not by_name[name].any()]
