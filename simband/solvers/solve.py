"""From channels to a solution: start, search, round, and report what is really delivered."""

import copy
from dataclasses import replace

import numpy as np

from simband.arrays import Array
from simband.channel import channel_model, estimated_rows, system_for
from simband.channel.samples import Channels, check_channels
from simband.circuit.threads import one_blas_thread
from simband.errors import NotFinite, RunError, each_warning_once, warn
from simband.goals import goal_for
from simband.machine import solver_clock
from simband.objective.evaluator import EvaluationLog
from simband.objective.memory import batch_size
from simband.objective.objective import Objective
from simband.solvers.feasibility import FeasibleDesigns
from simband.solvers.rounding import refined_on_grid
from simband.solvers.solution import Solution, delivered
from simband.solvers.solver import Solver, check_solver, objective_for
from simband.solvers.starts import design_system, start_phases
from simband.system import System, check_system

History = list[float]
# Over the estimate at the start. Below it, the coarse field or the rounding may have misled.
_CLEAR_GAIN = 0.25


def solve(system: System, solver: Solver, channels: Channels) -> Solution:
    """Choose phases and precoders for each channel, and compute what they deliver.

    The solver works on the channel as the transmitter knows it. Its phases are then rounded if the
    hardware has discrete states, the precoders are designed for them, and the rates are computed
    on the true channel to a relative accuracy of 1e-6.

    Parameters
    ----------
    system : System
    solver : Solver
        From `make_solver`, a trained model's `solver`, or an instance of your own class.
    channels : Channels

    Returns
    -------
    Solution

    Examples
    --------
    >>> system = simband.System(rows=3, columns=3, distance=5)
    >>> solver = simband.make_solver("lbfgs", outer=2)
    >>> solution = simband.solve(system, solver, simband.draw_channels(system, 4))
    >>> solution.rate.shape, solution.phases.shape
    ((4,), (4, 2, 9))
    """
    solution = solve_recording(system, solver, channels, None)
    warn(*system.link.passivity_cautions())
    return solution


def solve_recording(
    system: System, solver: Solver, channels: Channels, histories: list[History] | None
) -> Solution:
    """Adds to `histories`, for each channel, its objective after 0, 1, 2... evaluations.

    Each is the value that the solver saw there, and the last is the one that is delivered.
    """
    check_system(system)
    check_solver(solver)
    check_channels(channels, system)
    channel_model(system, channels).check_is_passive(channels)
    solver.check_serves(system)
    size = batch_size(system)
    system = system_for(channels, system)
    parts = []
    with one_blas_thread(), each_warning_once():
        for first in range(0, len(channels), size):
            part = channels.part(first, first + size)
            batch = _BatchSolve(system, solver, part, traced=histories is not None)
            parts.append(batch.solution())
            if histories is not None:
                histories += batch.histories(parts[-1])
    return Solution.joined(parts)


class _BatchSolve:
    """The channels that are solved together."""

    def __init__(self, system: System, solver: Solver, channels: Channels, traced: bool) -> None:
        self._system = system
        self._solver = solver
        self._channels = channels
        self._traced = traced
        self._goal = goal_for(system, solver.search_settings.goal)
        # A user's solver may want to aim for the phase levels itself.
        self._design = replace(design_system(system, solver), phase_bits=system.phase_bits)
        self._is_as_designed = self._design.link == system.link
        self._starts = start_phases(self._design, solver, channels)
        self._rows = estimated_rows(self._design, channels)
        self._objective = self._new_objective()
        self._own_logs: list[EvaluationLog] = []  # of a solver that takes one channel at a time
        self._estimates: list[Array] = []  # of the objective at the start

    def solution(self) -> Solution:
        """Search, report, and go back to the start where a solver promises never to lose."""
        began = solver_clock()
        phases = self._searched() if self._solver.has_work(self._system) else self._starts
        is_fitting = self._is_as_designed or self._solver.designs_precoders
        last = self._objective.allocation if is_fitting else None
        solution, value = self._delivered(phases, last)
        if self._may_have_lost(value):
            unchanged, its_value = self._delivered(self._starts, None)
            is_kept = value >= its_value
            if solution.feasible is not None:  # meeting the targets comes first
                are_alike = solution.feasible == unchanged.feasible
                is_kept = np.where(are_alike, is_kept, solution.feasible)
            solution = solution.where(is_kept, unchanged)
        seconds = (solver_clock() - began) / len(phases)
        counts = self._objective.problem.evaluator.log.counts + (
            [log.total for log in self._own_logs] or 0
        )
        return replace(solution, evaluations=counts, seconds=solution.seconds + seconds)

    def histories(self, solution: Solution) -> list[History]:
        histories = []
        for sample, last in enumerate(self._goal.factor * np.asarray(solution.score)):
            seen = self._own_logs[sample].history(0) if self._own_logs else []
            seen += self._objective.problem.evaluator.log.history(sample)
            histories.append([*seen, last])
        return histories

    def _may_have_lost(self, value: Array) -> bool:
        if not self._estimates:
            return False
        if not self._goal.is_sum_rate:  # its estimate may be far below what P1 finds at the start
            return True
        at_start = np.hstack(self._estimates)
        return bool(np.any(value - at_start < _CLEAR_GAIN * np.abs(at_start)))

    def _searched(self) -> Array:
        """The solver's phases, moved onto the hardware's levels if it asks for that."""
        solver = self._solver
        levels = self._system.phase_levels
        phases = self._run(self._objective, self._starts) if solver.batched else self._one_by_one()
        is_rounded = self._system.has_phases and levels.are_discrete
        if solver.searches_phases and is_rounded and solver.rounding == "refined":
            objective = self._objective
            phases, last = refined_on_grid(objective.problem, phases, objective.allocation, levels)
            objective.hold(last)
        return phases

    def _one_by_one(self) -> Array:
        phases = []
        allocations = []
        for sample, start in enumerate(self._starts):
            objective = self._new_objective(sample)
            phases.append(self._run(objective, start))
            self._own_logs.append(objective.problem.evaluator.log)
            allocations += [] if objective.allocation is None else [objective.allocation]
        if len(allocations) == len(phases):
            self._objective.hold(np.concatenate(allocations))
        return np.array(phases)

    def _run(self, objective: Objective, start: Array) -> Array:
        """One run. With required gains, its answer is the best feasible design that it met."""
        if self._solver.never_below_start and self._is_as_designed:
            # The solver's first evaluation is at these phases too, and is not repeated.
            self._estimates.append(objective.problem.reported_estimate(start))
        if not (self._goal.is_constrained and self._solver.searches_phases):
            return _checked_run(self._solver, objective, start)
        unobserved = objective.problem
        designs = FeasibleDesigns(unobserved)
        objective.problem = designs.problem
        phases = _checked_run(self._solver, objective, start)
        best = designs.best_after_repair(phases, objective.at(phases).allocation)
        objective.problem = unobserved
        return best.as_answer(objective)

    def _new_objective(self, samples: int | slice = slice(None)) -> Objective:
        objective = objective_for(self._solver, self._design, self._rows[samples])
        if self._traced:
            objective.problem.evaluator.log.keep_history()
        return objective

    def _delivered(self, phases: Array, last: Array | None) -> tuple[Solution, Array]:
        system = self._system
        precoding = self._objective.problem.precoding
        phases = system.phase_levels.nearest(phases)
        return delivered(system, self._channels, phases, precoding, self._goal, last)


def _checked_run(solver: Solver, objective: Objective, start: Array) -> Array:
    answer = _with_own_arrays(solver).run(objective, start.copy())
    name = f"{type(solver).__name__}.run"
    if isinstance(answer, tuple) and len(set(map(_shape_of, answer))) > 1:
        problem = f"returned {len(answer)} things; return the phases alone"
        raise RunError(f"{name} {problem}, or subclass simband.JointSolver")
    phases = np.asarray(answer)
    if phases.dtype.kind not in "iuf" or phases.shape not in (start.shape, (start.size,)):
        raise RunError(
            f"{name} returned {phases.dtype.name} of shape {phases.shape}; "
            f"return real phases of shape {start.shape}"
        )
    if not np.isfinite(phases).all():
        raise NotFinite(f"{name} returned NaN or infinite phases")
    return phases.astype(float).reshape(start.shape)


def _shape_of(value: object) -> object:
    return getattr(value, "shape", type(value))


def _with_own_arrays(solver: Solver) -> Solver:
    """A copy whose `run` may change its parameters and options, and leave the model as it is."""
    own = copy.copy(solver)
    search = solver.search_settings
    vars(own)["parameters"] = copy.deepcopy(solver.parameters)
    vars(own)["search_settings"] = replace(search, options=copy.deepcopy(search.options))
    return own
