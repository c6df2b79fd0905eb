"""Backpropagation through the stages of an unfolded solver."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from simband.arrays import Array, wrap
from simband.autodiff import mistake
from simband.channel import estimated_rows
from simband.channel.model import ChannelRows
from simband.channel.samples import Channels, draw_channels
from simband.errors import SettingError, check_type
from simband.objective.objective import Objective
from simband.objective.point import Point
from simband.objective.policy import allocated
from simband.solvers.gradient_scale import gradient_scale
from simband.solvers.solver import Parameters, Solver, objective_for
from simband.solvers.starts import design_system, start_phases
from simband.solvers.unfolded import Derivatives, PaperSolver, Stage, UnfoldedSolver, stage_values
from simband.system import System, check_system
from simband.training.recipe import Training
from simband.training.tracing import Gradients, RulePoint, Tracer

TAPE_BYTES = 2**30  # beyond it, factors are computed again in the backward pass
START = "start phases"  # their name among the parameters, which no parameter can have
_CHECKED_STAGES = 4  # at least, since a rule has no use for its memory at first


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

    def __getitem__(self, part: Array) -> "Batch":
        return Batch(self.rows[part], self.starts[part], self.samples[part], self.first_points)


def backpropagate(
    solver: UnfoldedSolver,
    objective: Objective,
    phases: Array,
    training: Training | None = None,
    first: Gradients | None = None,
) -> tuple[Array, dict[str, Array]]:
    """The final rates [sample], and each sample's gradient [sample, ...] by each parameter.

    P1's answers count as constants. At each cut, the stages since the last one get the gradient
    of the rate there. `first` is the point after the first P1, if that is known.
    """
    training = training or Training()
    system = objective.system
    parameters = solver.scaled_parameters(system)
    gradients = {name: np.zeros((len(phases), *x.shape)) for name, x in parameters.items()}
    by_stage = solver.stage_parameters(system).keys()
    rule = solver if isinstance(solver, PaperSolver) else Tracer(solver)
    window: list[Stage] = []

    def unwind(by_phases: Array) -> None:
        later = Derivatives(by_phases, {}, {})
        while window:
            stage = window.pop()
            is_start = solver.learns_start and stage.outer == stage.index == 0
            is_first = not (window or is_start or stage.memory)
            later = rule.backward(stage, later, training.hessian_scale, is_first)
            stage.release()
            for name, gradient in later.parameters.items():
                where = np.s_[:, stage.outer, stage.index] if name in by_stage else np.s_[:]
                gradients[name][where] += gradient
            if is_start:
                gradients[START] = later.phases
            if not stage.memory:
                later = Derivatives(later.phases, {}, {})

    stack_bytes = system.link.stack_bytes(objective.evaluator.tolerance)
    affordable = TAPE_BYTES // (len(phases) * stack_bytes)
    for stage in solver.unroll(objective, phases, parameters, first):
        ends_block = training.backprop == "blockwise" and stage.index == 0
        if window and (ends_block or len(window) == training.cut_every):
            known = (x for asked, x in stage.evaluations if np.array_equal(asked, stage.phases))
            unwind((next(known, None) or objective.at(stage.phases)).gradient())
        if (len(window) + 1) * len(stage.evaluations) > affordable:
            stage.release()
        window.append(stage)
        if isinstance(rule, Tracer):
            rule.note_axes(stage)
    end = allocated(objective, stage.new_phases, solver.outer, solver.outer)
    unwind(end.gradient())
    for name in solver.step_sizes:
        gradients[name] *= gradient_scale(system, solver)
    return end.value, gradients


class Backpropagation:
    """Trains an unfolded solver. Its values are [block, value]: what is learned, side by side.

    Clipping acts on each row. So the outer iterations have a row each if they learn apart.
    """

    def __init__(
        self,
        solver: UnfoldedSolver,
        system: System,
        training: Training,
        generator: np.random.Generator,
    ) -> None:
        self.learning_rate = training.learning_rate
        self.decays = training.decay == "linear"
        self._solver = solver
        self._system = system
        self._training = training
        self._is_checked = isinstance(solver, PaperSolver)
        # A copy of the generator, so that every solver meets the channels in the same order.
        initial = solver.initial_parameters(system, generator.bit_generator.jumped())  # type: ignore[attr-defined]
        self._initial = {
            name: solver.parameters_for(system)[name] if name in solver.parameters else values
            for name, values in initial.items()
        }
        if solver.learns_start and solver.starts_prepared and solver.prepared_start:
            self._initial[START] = solver.prepared_start.phases
        learned = [name for name in self._initial if name not in solver.fixed_parameters]
        self._by_stage = [name for name in learned if name in solver.stage_parameters(system)]
        self._shared = [name for name in learned if name not in self._by_stage]
        self._blocks = solver.outer if training.backprop == "blockwise" and not self._shared else 1
        steps = [name for name in learned if name in solver.step_sizes]
        self._logarithmic = steps if steps and training.step_scale == "log" else []
        if not learned:
            raise mistake(solver.stage_parameters, "gives nothing to learn; return a parameter")
        if any(np.min(self._initial[name]) <= 0 for name in self._logarithmic):
            raise SettingError("training.step_scale", "'log' needs positive steps; use 'linear'")

    def initial_values(self) -> Array:
        logarithms = {name: np.log(self._initial[name]) for name in self._logarithmic}
        one_sample = {name: x[None] for name, x in (self._initial | logarithms).items()}
        return self._packed(one_sample)[0]

    def solver_with(self, values: Array) -> UnfoldedSolver:
        parameters = dict(self._initial)
        count = sum(parameters[name].size for name in self._by_stage)
        by_stage, shared = np.split(values.ravel(), [count])
        by_outer = by_stage.reshape(self._solver.outer, -1)
        for names, rest in (self._by_stage, by_outer), (self._shared, shared[None]):
            for name in names:
                part, rest = np.split(rest, [parameters[name].size // len(rest)], axis=1)
                part = part.reshape(parameters[name].shape)
                parameters[name] = np.exp(part) if name in self._logarithmic else part
        start = self._solver.prepared_start
        if start and START in parameters:
            start = start._replace(phases=wrap(parameters.pop(START)))
        return replace(self._solver, parameters=parameters, prepared_start=start)

    def gradients(self, values: Array, batch: Batch) -> tuple[Array, Array]:
        """Each channel's final rate, and its gradient [sample, block, value]."""
        if not self._is_checked:
            self._check_rule(batch)
        solver = self.solver_with(values)
        rates, by_name = self._backpropagated(solver, batch)
        for name in self._logarithmic:
            by_name[name] *= solver.parameters[name]
        return rates, self._packed(by_name)

    def _backpropagated(
        self, solver: UnfoldedSolver, batch: Batch
    ) -> tuple[Array, dict[str, Array]]:
        objective = objective_for(solver, self._system, batch.rows)
        starts = batch.starts
        first = None
        if isinstance(solver, PaperSolver):
            first = _first_point(objective, batch, solver.outer)
        # Start phases that came with the channels win over the prepared ones, and stay as they are.
        is_learned = START in self._initial and bool(np.all(starts == self._initial[START]))
        if is_learned and solver.prepared_start:
            starts = np.broadcast_to(solver.prepared_start.phases, starts.shape)
        rates, by_name = backpropagate(solver, objective, starts, self._training, first)
        if not is_learned:
            by_name[START] = np.zeros(starts.shape)
        return rates, by_name

    def _packed(self, arrays: Parameters) -> Array:
        """[sample, block, value] from arrays [sample, ...]."""
        samples = len(next(iter(arrays.values())))
        parts = [arrays[name].reshape(samples, self._solver.outer, -1) for name in self._by_stage]
        parts = [np.concatenate(parts, axis=2)] if parts else []
        parts += [arrays[name] for name in self._shared]
        return np.hstack([x.reshape(samples, -1) for x in parts]).reshape(samples, self._blocks, -1)

    def _check_rule(self, batch: Batch) -> None:
        """Refuse a user's rule that cannot learn, before the long work."""
        self._is_checked = True
        solver = replace(self._solver, stages=max(self._solver.stages, _CHECKED_STAGES))
        initial = solver.initial_parameters(self._system)
        solver = replace(solver, parameters={name: _off_zero(x) for name, x in initial.items()})
        _, by_name = self._backpropagated(solver, batch)
        for name in (name for name in initial if name not in solver.fixed_parameters):
            if not np.isfinite(by_name[name]).reshape(len(batch.starts), -1).all(axis=1).any():
                fix = "keep what is under a root above 0 (+ 1e-30), or set training.cut_every"
                raise mistake(solver.update, f"gives '{name}' a gradient that is not finite; {fix}")
            if not by_name[name].any():
                fix = "let the phases depend on it smoothly, or name it in fixed_parameters"
                raise mistake(solver.update, f"never gives '{name}' a gradient; {fix}")


def _first_point(objective: Objective, batch: Batch, outer: int) -> Gradients:
    """A channel starts from the same phases in every epoch, so P1 there is solved once."""
    if not batch.first_points.keys() >= set(batch.samples):
        point = allocated(objective, batch.starts, 0, outer)
        by_sample = zip(point.allocation, point.band_gradients, strict=True)
        batch.first_points.update(zip(batch.samples, by_sample, strict=True))
    allocations, gradients = zip(*(batch.first_points[i] for i in batch.samples), strict=True)
    objective.hold(np.array(allocations))
    return Gradients(np.array(gradients))


def _off_zero(values: Array) -> Array:
    """A network's last weights start at 0, where they hide the gradient of all others."""
    noise = 1e-3 * np.random.default_rng(0).standard_normal(values.shape)
    return np.where(values == 0, noise, values)


def check_backprop(system: System, solver: UnfoldedSolver, *, seed: int = 0) -> float:
    """Compare a solver's training gradient with central differences, in three random directions.

    The loss is the final value on two probe channels, with no cuts. What training takes as a
    constant, such as P1's answer, is held in the differences too.

    Parameters
    ----------
    system : System
    solver : UnfoldedSolver
    seed : int
        The seed of the channels and the directions.

    Returns
    -------
    float
        The relative error. A correct gradient gives about 1e-5 or less. Long unrolls are chaotic,
        and then the differences fail, so check a rule on a few stages.

    Examples
    --------
    >>> solver = simband.make_solver("mbdu", stages=3, outer=2)
    >>> simband.check_backprop(simband.System(rows=2, columns=2), solver) < 1e-5
    True
    """
    check_system(system)
    check_type("solver", solver, UnfoldedSolver, "pass an instance of your subclass")
    solver.check_serves(system)
    system = design_system(system, solver)
    parameters = {name: _off_zero(x) for name, x in solver.parameters_for(system).items()}
    exact = replace(solver.search_settings, tolerance=0)
    solver = replace(solver, parameters=parameters, search_settings=exact)
    batch = Batch.of(system, solver, draw_channels(system, 2, seed=seed, stream="probe"))
    _, gradients = backpropagate(solver, objective_for(solver, system, batch.rows), batch.starts)

    objective = objective_for(solver, system, batch.rows)
    tape = list(solver.unroll(objective, batch.starts, solver.scaled_parameters(system)))
    end = allocated(objective, tape[-1].new_phases, solver.outer, solver.outer)

    by_stage = solver.stage_parameters(system).keys()

    def held(points: list[Point], phases: Array) -> Any:
        """The next of the first run's points, moved to these phases."""
        point = points.pop(0)
        ruled = objective.with_precoding(point.rule)
        ruled.hold(point.allocation)
        return RulePoint(point, slice(None), partial(getattr, ruled.at(phases)))

    def value(direction: Parameters, step: float) -> float:
        moved = {name: x + step * direction[name] for name, x in parameters.items()}
        scaled = replace(solver, parameters=moved).scaled_parameters(system)
        phases = batch.starts.copy()
        memory: dict[str, Any] = {}
        for stage in tape:
            own = stage_values(scaled, by_stage, stage.outer, stage.index)
            at = partial(held, [point for _, point in stage.evaluations])
            phases, memory = solver.update(phases, memory if stage.memory else {}, own, at)
        return held([end], phases).value.sum()

    generator = np.random.default_rng(seed)
    directions = [
        {name: generator.standard_normal(x.shape) for name, x in parameters.items()}
        for _ in range(3)
    ]
    analytic = [sum(np.sum(gradients[name] * d[name]) for name in d) for d in directions]
    errors = []
    for step in 1e-5, 1e-7, 1e-9, 1e-11:  # the more chaotic the rule, the shorter it must be
        numeric = np.array([value(d, step) - value(d, -step) for d in directions]) / (2 * step)
        errors.append(np.linalg.norm(analytic - numeric) / (np.linalg.norm(numeric) or 1.0))
    return float(min(errors))
