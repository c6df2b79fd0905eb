"""Backpropagation through the stages of an unfolded solver."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.channel.samples import draw_channels
from simband.errors import InputError, check_type
from simband.objective.point import Point
from simband.objective.problem import Problem
from simband.objective.schedules import Alternation, Held, Schedule
from simband.solvers.gradient_scale import gradient_scale
from simband.solvers.paper_solver import PaperSolver
from simband.solvers.solver import Parameters, objective_for, with_settings
from simband.solvers.starts import design_system
from simband.solvers.unfolded import Derivatives, Stage, UnfoldedSolver, stage_values
from simband.system import System, check_system
from simband.training.channel_sets import Batch
from simband.training.recipe import Training
from simband.training.tracing import Gradients, RulePoint, Tracer

TAPE_BYTES = 2**30  # beyond it, factors are computed again in the backward pass
START = "start phases"  # their name among the parameters, which no parameter can have


def backpropagate(
    solver: UnfoldedSolver,
    schedule: Schedule,
    phases: Array,
    training: Training | None = None,
    exploring: int = 0,
) -> tuple[Array, dict[str, Array]]:
    """The final rates [sample], and each sample's gradient [sample, ...] by each parameter.

    P1's answers count as constants. At each cut, the stages since the last one get the gradient
    of the rate there. So many `exploring` stages at the start get no gradient.
    """
    training = training or Training()
    problem = schedule.problem
    system = problem.system
    parameters = solver.scaled_parameters(system)
    gradients = {name: np.zeros((len(phases), *x.shape)) for name, x in parameters.items()}
    by_stage = solver.stage_parameters(system).keys()
    has_backward = isinstance(solver, PaperSolver) and solver.has_backward
    rule: Any = solver if has_backward else Tracer(solver.rule_for(system))
    window: list[Stage] = []

    def explores(stage: Stage) -> bool:
        return stage.outer * solver.stages + stage.index < exploring

    def is_learned_start(stage: Stage) -> bool:
        return solver.learns_start and solver.starts_prepared and stage.outer == stage.index == 0

    def unwind(grad_phases: Array) -> None:
        grad_out = Derivatives(grad_phases, {}, {})
        while window:
            stage = window.pop()
            is_first = not (window or is_learned_start(stage) or stage.memory)
            grad_out = rule.backward(stage, grad_out, training.hessian_scale, is_first)
            stage.release()
            for name, gradient in grad_out.parameters.items():
                if name not in by_stage:
                    gradients[name] += gradient
                elif not explores(stage):
                    gradients[name][:, stage.outer, stage.index] = gradient
            if is_learned_start(stage):
                gradients[START] = solver.design_in(system, grad_out.phases, None)[0]
            if not stage.memory:
                grad_out = Derivatives(grad_out.phases, {}, {})

    stack_bytes = system.link.stack_bytes(problem.evaluator.tolerance)
    affordable = TAPE_BYTES // max(len(phases) * stack_bytes, 1)
    for stage in solver.unroll(schedule, phases, parameters):
        ends_block = training.backprop == "blockwise" and stage.index == 0
        ends_exploring = window and explores(window[-1]) and not explores(stage)
        if window and (ends_block or ends_exploring or len(window) == training.cut_every):
            known = (x for asked, x in stage.evaluations if np.array_equal(asked, stage.phases))
            unwind((next(known, None) or _point_before(problem, stage)).state_gradient())
        if (len(window) + 1) * len(stage.evaluations) > affordable:
            stage.release()
        if window or is_learned_start(stage) or not explores(stage):
            window.append(stage)
        if isinstance(rule, Tracer):
            rule.note_axes(stage)
    end = problem.solved(stage.new_phases, stage.allocation)
    unwind(end.state_gradient())
    for name in solver.step_sizes:
        gradients[name] *= gradient_scale(system, solver)
    return end.value, gradients


def _point_before(problem: Problem, stage: Stage) -> Point:
    if stage.allocation is None:  # its rule has asked for no point yet
        return problem.solved(stage.phases)
    return problem.evaluate(stage.phases, stage.allocation)


@dataclass(frozen=True)
class RememberedStart(Alternation):
    """A channel starts from the same phases in every epoch, so its first point is found once.

    That serves a rule which reads only the gradient there, as the paper's do.
    """

    batch: Batch

    def before_outer(self, held: Held, phases: Array, outer: int) -> Held:
        if outer:
            return super().before_outer(held, phases, outer)
        known = self.batch.first_points
        if not known.keys() >= set(self.batch.samples):
            point = self.point_before(0, phases, None)
            by_sample = zip(point.allocation, point.band_gradients, strict=True)
            known.update(zip(self.batch.samples, by_sample, strict=True))
        return Held(np.array([known[sample][0] for sample in self.batch.samples]))

    def next(self, held: Held, phases: Array, step: int) -> tuple[Any, Held]:
        if step:
            return super().next(held, phases, step)
        gradients = [self.batch.first_points[sample][1] for sample in self.batch.samples]
        return Gradients(np.array(gradients)), held


def off_zero(values: Array) -> Array:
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
    if reason := solver.why_no_backprop(system):
        raise InputError(f"{type(solver).__name__} {reason}")
    system = design_system(system, solver)
    parameters = {name: off_zero(x) for name, x in solver.parameters_for(system).items()}
    solver = with_settings(solver, parameters=parameters, tolerance=0)
    batch = Batch.of(system, solver, draw_channels(system, 2, seed=seed, stream="probe"))
    schedule = solver.schedule_for(objective_for(solver, system, batch.rows).problem)
    problem = schedule.problem
    _, gradients = backpropagate(solver, schedule, batch.starts)

    tape = list(solver.unroll(schedule, batch.starts, solver.scaled_parameters(system)))
    end = problem.solved(tape[-1].new_phases, tape[-1].allocation)
    by_stage = solver.stage_parameters(system).keys()
    rule = solver.rule_for(system)

    def held(points: list[Point], phases: Array) -> Any:
        """The next of the first run's points, moved to these phases."""
        point = points.pop(0)
        moved = replace(problem, precoding=point.rule).evaluate(phases, point.allocation)
        return RulePoint(point, slice(None), partial(getattr, moved))

    def value(direction: Parameters, step: float) -> float:
        moved = {name: x + step * direction[name] for name, x in parameters.items()}
        scaled = replace(solver, parameters=moved).scaled_parameters(system)
        phases = tape[0].phases.copy()
        memory: dict[str, Any] = {}
        for stage in tape:
            own = stage_values(scaled, by_stage, stage.outer, stage.index)
            at = partial(held, [point for _, point in stage.evaluations])
            phases, memory = rule(phases, memory if stage.memory else {}, own, at)
        return held([end], phases).value.sum()

    generator = np.random.default_rng(seed)
    directions = [
        {
            name: generator.standard_normal(x.shape) * (name not in solver.fixed_parameters)
            for name, x in parameters.items()
        }
        for _ in range(3)
    ]
    analytic = [sum(np.sum(gradients[name] * d[name]) for name in d) for d in directions]
    errors = []
    for step in 1e-5, 1e-7, 1e-9, 1e-11:  # the more chaotic the rule, the shorter it must be
        numeric = np.array([value(d, step) - value(d, -step) for d in directions]) / (2 * step)
        errors.append(np.linalg.norm(analytic - numeric) / (np.linalg.norm(numeric) or 1.0))
    return float(min(errors))
