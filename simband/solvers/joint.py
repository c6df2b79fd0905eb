"""An unfolded solver that designs the precoders too.

The unroll and its training move one real array. So a joint solver's *state* is such an array, in
which the phases and the precoders' real and imaginary parts stand side by side.
"""

import functools
import math
from dataclasses import dataclass, fields, replace
from typing import Any, cast

import numpy as np

from simband.arrays import Array, transposed
from simband.errors import InputError, RunError
from simband.goals import goal_for
from simband.mistakes import mistake
from simband.objective.point import Point, PointVariables
from simband.objective.problem import Problem
from simband.objective.schedules import Held, Schedule
from simband.precoding.held import SolversOwn
from simband.precoding.precoder import within_budget
from simband.precoding.rates import PrecodedRate
from simband.solvers.solver import Parameters
from simband.solvers.unfolded import Memory, PointAt, Rule, UnfoldedSolver
from simband.system import System


class JointSolver(UnfoldedSolver):
    """An unfolded solver whose step also returns the precoders. Subclass it, and write `update`.

    Its first precoders come from `solver.precoding`. Its last ones are reported as they are: no P1
    follows, and rounding the phases leaves them alone. With no SIM, it designs precoders alone.
    Every `training.method` trains it, but "backprop" only for the sum rate with no required gain.

    Examples
    --------
    >>> class Halving(simband.JointSolver):
    ...     def update(self, phases, precoders, memory, parameters, at):
    ...         return phases + 0.1 * at(phases, precoders).gradient(), precoders / 2, {}
    >>> system = simband.System(rows=2, columns=2, power=16)
    >>> channels = simband.draw_channels(system, 1)
    >>> solution = simband.solve(system, Halving(stages=2, outer=1), channels)
    >>> solution.power.round(6).tolist()
    [1.0]
    """

    designs_precoders = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.allocates_each_stage:
            raise InputError(
                f"{cls.__name__}.allocates_each_stage: a joint solver has no P1; remove it"
            )

    def update(  # type: ignore[override]
        self, phases: Array, precoders: Array, memory: Memory, parameters: Parameters, at: Any
    ) -> tuple[Array, Array, Memory]:
        """One stage. All that `UnfoldedSolver.update` says holds here too.

        Parameters
        ----------
        phases : array [sample, layer, atom]
        precoders : complex array [sample, subcarrier, antenna, user]
            In √W. Any that exceed the budget are scaled down to it, with a warning.
        memory, parameters : dict
        at : callable
            `at(phases, precoders)` gives the point there. Its `gradient()` keeps those precoders
            fixed. Only new phases count as an evaluation.

        Returns
        -------
        phases, precoders, memory
        """
        name = type(self).__name__
        raise RunError(f"{name} needs an update(phases, precoders, memory, parameters, at)")

    def why_no_backprop(self, system: System) -> str:
        if goal_for(system, self.search_settings.goal).is_sum_rate:
            return ""
        return "has a backward pass only for the sum rate with no required gain"

    def adapted(self, problem: Problem) -> Problem:
        return replace(problem, precoding=SolversOwn(problem.goal, problem.precoding))

    def schedule_for(self, problem: Problem) -> Schedule:
        return _NoP1(_JointProblem(*(getattr(problem, each.name) for each in fields(problem))))

    def first_state(self, problem: Problem, phases: Array, allocation: Array | None) -> Array:
        channel = problem.channel_at(phases)
        return _packed(phases, problem.precoding.solve(channel, problem.bandwidths, allocation))

    def design_in(
        self, system: System, state: Array, allocation: Array | None
    ) -> tuple[Array, Array]:
        return _unpacked(system, state)

    def rule_for(self, system: System) -> Rule:
        amplitude = np.sqrt(system.power)

        @functools.wraps(self.update)  # so that errors name the user's line
        def rule(state: Array, memory: Memory, parameters: Parameters, at: PointAt) -> Any:
            first_phases, shares = _unpacked(system, state)

            def state_of(phases: Array, precoders: Array) -> Array:
                if getattr(phases, "shape", None) != first_phases.shape:
                    raise mistake(self.update, f"must give phases of shape {first_phases.shape}")
                return _packed(
                    phases, within_budget(self.update, precoders / amplitude, shares.shape)
                )

            def point_at(phases: Array, precoders: Array | None = None) -> Any:
                if precoders is None:
                    raise mistake(self.update, "must call at(phases, precoders), with both")
                return at(state_of(phases, precoders))

            answer = self.update(first_phases, shares * amplitude, memory, parameters, point_at)
            if not (isinstance(answer, tuple) and len(answer) == 3 and isinstance(answer[2], dict)):
                raise mistake(self.update, "must return three things, as in: phases, precoders, {}")
            return state_of(*answer[:2]), answer[2]

        return rule


def _packed(phases: Array, precoders: Array) -> Array:
    """The state [sample, 1, entry], from precoders for a budget of 1. Both may be traced."""
    parts = phases, np.real(precoders), np.imag(precoders)
    return np.concatenate([x.reshape((len(x), 1, math.prod(x.shape[1:]))) for x in parts], axis=2)


def _unpacked(system: System, state: Array) -> tuple[Array, Array]:
    count = math.prod(system.phase_shape)
    parts = state[:, 0, count:].reshape((-1, 2, system.subcarriers, system.antennas, system.users))
    phases = state[:, 0, :count].reshape((len(state), *system.phase_shape))
    return phases, parts[:, 0] + 1j * parts[:, 1]


class _JointPoint(Point):
    """Its derivatives for training are by the whole state. The allocation is the precoders W."""

    def state_gradient(self) -> Array:
        return _packed(self.gradient(), self._grad_precoders.conj())

    def pullback(self, grad_out: PointVariables, hessian_scale: float) -> Array:
        """The gradients' part is Re Σ S∘(δH·W), where δH is the tangent along their direction."""
        grad_precoders = grad_out.value[:, None, None, None] * self._grad_precoders
        if grad_out.direction.any():
            rate = cast(PrecodedRate, self._rate)
            tangent = self._channel.tangent(grad_out.direction).matrix
            change = rate.grad_received_change(tangent @ self.allocation)
            direct = transposed(tangent) @ rate.grad_received
            grad_precoders += hessian_scale * (direct + transposed(self._channel.matrix) @ change)
        return _packed(super().pullback(grad_out, hessian_scale), grad_precoders.conj())

    @property
    def _grad_precoders(self) -> Array:
        """Hᵀ·S, where S is the rate's derivative by H·W."""
        return transposed(self._channel.matrix) @ cast(PrecodedRate, self._rate).grad_received


@dataclass(frozen=True)
class _JointProblem(Problem):
    """It takes a state in place of the phases, and so needs no allocation."""

    point_type = _JointPoint

    def evaluate(self, phases: Array, allocation: Array | None) -> Point:
        return super().evaluate(*_unpacked(self.system, phases))

    def solved(self, phases: Array, last: Array | None = None) -> Point:
        return self.evaluate(phases, None)


class _NoP1(Schedule):
    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        return self.problem.solved(phases), Held()
