"""Allocation schedules: which powers or precoders a search holds at each step.

P1 at poor phases silences most users, and a silent user has no gradient with which to win its
power back. So a search begins with a *uniform power fraction* that is spread over all streams. It
acts as a logarithmic barrier on the powers (Fiacco and McCormick, 1968), and falls step by step.
A schedule has no state. What it must remember is a `Held`, which the search carries.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simband.arrays import TINY, Array, chosen, diagonal, squared
from simband.goals import goal_for
from simband.objective.point import Point
from simband.objective.problem import Problem
from simband.precoding.dual_uplink import DualUplink
from simband.precoding.goal_step import Rows
from simband.precoding.wmmse import Wmmse


class Held(NamedTuple):
    """What a schedule hands from one step to the next. At the start there is nothing."""

    allocation: Array | None = None
    steering: Array | None = None  # the one that the steps follow, if that is another


@dataclass(frozen=True)
class Schedule(ABC):
    problem: Problem

    def before_outer(self, held: Held, phases: Array, outer: int) -> Held:
        """What happens at the start of an outer iteration."""
        return held

    @abstractmethod
    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        """The point that step number `step` follows, counted from 0."""


def warm_up_length(problem: Problem, steps: int) -> int:
    """How many of a search's `steps` keep equal powers: the first half, or none."""
    return math.ceil(steps / 2) if problem.needs_warm_up else 0


@dataclass(frozen=True)
class Alternation(Schedule):
    """The paper's: the whole of P1 before each of `outer` iterations, held through its stages."""

    outer: int

    def point_before(self, outer: int, phases: Array, last: Array | None) -> Point:
        """P1 for that outer iteration. The number `self.outer` stands for the end."""
        if outer < warm_up_length(self.problem, self.outer):
            return self.problem.evaluate(phases, self.problem.equal_allocation(phases))
        return self.problem.solved(phases, last)

    def before_outer(self, held: Held, phases: Array, outer: int) -> Held:
        return Held(self.point_before(outer, phases, held.allocation).allocation)

    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        assert held.allocation is not None
        return self.problem.evaluate(phases, held.allocation), held


def interleaved(problem: Problem, span: int) -> "Interleaved":
    """The schedule for a search that takes long steps, and so needs P1 to follow at each."""
    rule = problem.precoding
    if not rule.is_digital:
        kind = SensingBarrier if problem.goal.is_constrained else Barrier
        return kind(problem, barrier_steps=_barrier_steps(problem, span))
    goal = problem.goal
    if rule.climbs_slowly and goal.reads_received_signals and not goal.is_constrained:
        return FromSumRate(problem)
    if rule.reactivates_streams:
        return Interleaved(problem)
    return SensingConstrained(problem) if goal.is_constrained else ByDualUplink(problem)


def _barrier_steps(problem: Problem, span: int) -> range:
    """The first half of the `span`, unless equal rates already keep every user alive."""
    if not problem.goal.equalises:
        return range(math.ceil(span / 2))
    if not problem.goal.is_constrained:  # later, so that a short search need not wait for nulls
        return range(round(0.28 * span), round(0.6 * span))
    return range(math.ceil(span / 2) if problem.system.subcarriers > 1 else 0)


@dataclass(frozen=True)
class Interleaved(Schedule):
    """P1 advances by one round at each step. At times it starts afresh, to select other users."""

    reactivating_steps: int = 0  # at the start of a later round, which serve all users again
    selection_interval: int = 5
    selection_rounds: int = 2
    opening_rounds: int = 60  # for a goal that reads the channel, whose whole P1 may drop users

    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        allocation = self._advanced(held.allocation, phases, step)
        return self.problem.evaluate(phases, allocation), Held(allocation)

    def ranking_value(self, held: Held, point: Point, phases: Array, step: int) -> Array:
        """The value by which the `point` of that step competes for the best design."""
        return point.value

    def reactivating(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        """As `next`, for one of the `reactivating_steps`."""
        raise NotImplementedError

    def _advanced(self, last: Array | None, phases: Array, step: int) -> Array:
        """P1's next allocation."""
        problem = self.problem
        rule = problem.precoding
        channel, bandwidths = problem.channel_at(phases), problem.bandwidths
        if last is None:
            if problem.goal.reads_channel:
                return rule.initial(channel, bandwidths, self.opening_rounds)
            return rule.solve(channel, bandwidths)
        if not self._selects_users(step):
            return rule.refine(channel, bandwidths, last, 1)
        afresh = rule.initial(channel, bandwidths, self.selection_rounds)
        if problem.goal.reads_channel:  # it climbs slowly, so a fresh start is often behind
            return _better(afresh, rule.refine(channel, bandwidths, last, 1))
        return afresh

    def _selects_users(self, step: int) -> bool:
        """Whether P1 starts afresh at this step. It does where users compete for a place."""
        rule = self.problem.precoding
        if rule.reactivates_streams and not rule.climbs_slowly:
            return False
        if step < self.selection_interval:  # on one subcarrier, it would drop too many so early
            return self._is_multicarrier and self._is_overloaded
        is_due = step % self.selection_interval == 0
        return is_due and (self._is_multicarrier or self._is_overloaded)

    @property
    def _is_multicarrier(self) -> bool:
        return self.problem.system.subcarriers > 1

    @property
    def _is_overloaded(self) -> bool:
        return self.problem.system.users > self.problem.system.antennas


@dataclass(frozen=True)
class Barrier(Interleaved):
    """With no precoder, the phases must form the nulls before P1 can see who is worth serving.

    So the first steps follow P1's powers with a uniform fraction, which keeps every stream alive.
    """

    barrier_steps: range = range(20)
    least_fractions: tuple[float, float] = (1, 0.03)  # at step 0, and at the barrier's end
    nulling_snr: float = 100  # nulls pay only at a high SNR. At this one, the fraction is a half
    reactivating_steps: int = 85
    # In those, the users' mean SNR is capped, and the cap rises between these two steps.
    cap_steps: tuple[int, int] = (50, 84)
    snr_caps: tuple[float, float] = (10, 1e4)

    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        if step not in self.barrier_steps:
            return super().next(held, phases, step)
        problem, rule = self.problem, self.problem.precoding
        if held.steering is None:
            allocation = steering = problem.equal_allocation(phases)
        else:
            channel = problem.channel_at(phases)
            allocation = rule.refine(channel, problem.bandwidths, held.steering, 1)
            powers = squared(rule.precoders(channel, allocation)).sum(axis=-2)
            steering = self._steering(allocation, powers, phases, step)
        return problem.evaluate(phases, steering), Held(allocation, steering)

    def ranking_value(self, held: Held, point: Point, phases: Array, step: int) -> Array:
        """The barrier steers the search, but what counts is what P1 would make of its phases."""
        if step not in self.barrier_steps:
            return point.value
        assert held.allocation is not None
        return np.maximum(
            self.problem.value(phases, held.allocation), self.problem.estimate(phases)
        )

    def reactivating(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        snr = _geometric(step, self.cap_steps, self.snr_caps)
        point = self.problem.evaluate(phases, self.problem.equal_allocation(phases, snr))
        is_last = step + 1 == self.reactivating_steps  # P1 then starts afresh
        return point, Held(None if is_last else point.allocation)

    def _steering(self, allocation: Array, powers: Array, phases: Array, step: int) -> Array:
        """The fraction goes by the geometric mean of the streams' SNRs at equal powers."""
        rows = Rows.of(self.problem.channel_at(phases), self.problem.system.users).users
        gain = np.exp(np.log(squared(diagonal(rows)) + TINY).mean(axis=(1, 2), keepdims=True))
        snr = gain * powers.mean(axis=(1, 2), keepdims=True)
        fraction = np.maximum(snr / (snr + self.nulling_snr), self._least_fraction(step))
        return self.problem.precoding.with_powers(allocation, _spread(powers, fraction))

    def _least_fraction(self, step: int) -> float:
        """A deep stack starts far below its final SNR, so a low SNR means little at first."""
        return _geometric(step, (0, self.barrier_steps.stop), self.least_fractions)


@dataclass(frozen=True)
class SensingBarrier(Barrier):
    """For a required gain. Its penalty is soft at first, or a target would take all the power."""

    def _steering(self, allocation: Array, powers: Array, phases: Array, step: int) -> Array:
        return self.problem.softly_penalised(phases, _spread(powers, self._least_fraction(step)))


@dataclass(frozen=True)
class ByDualUplink(Interleaved):
    """Held precoders would confine the phases, so the steps follow powers in the dual uplink."""

    reactivating_steps: int = 30
    uniform_steps: tuple[int, ...] = (0, 25, 30)
    uniform_fractions: tuple[float, ...] = (0.6, 1e-2, 1e-3)  # at those steps

    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        held = self._by_uplink(held.steering, phases, step)
        assert held.steering is not None
        return self._in_uplink.evaluate(phases, held.steering), held

    def reactivating(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        point = self._in_uplink.evaluate(phases, self._in_uplink.equal_allocation(phases))
        return point, held._replace(steering=None)

    @cached_property
    def _in_uplink(self) -> Problem:
        return replace(self.problem, precoding=DualUplink(self.problem.goal), observer=None)

    def _by_uplink(self, last: Array | None, phases: Array, step: int) -> Held:
        """One round of the uplink's powers, and P1's allocation for its beams."""
        problem = self.problem
        own, rule = problem.precoding, self._in_uplink.precoding
        channel, bandwidths = problem.channel_at(phases), problem.bandwidths
        start = rule.estimate(channel, bandwidths) if last is None else last.copy()
        fraction = _geometric(step, self.uniform_steps, self.uniform_fractions)
        start["powers"] = _spread(start["powers"], fraction)
        uplink = rule.refine(channel, bandwidths, start, 1)
        if problem.goal.is_sum_rate and self._is_multicarrier and not self._is_overloaded:
            # Here a second round shares out the subcarriers better than a new choice of users.
            uplink = rule.refine(channel, bandwidths, uplink, 1)
        elif self._selects_users(step):
            afresh = own.precoders(channel, own.estimate(channel, bandwidths))
            start["powers"] = squared(afresh).sum(axis=-2)
            uplink = _better(rule.refine(channel, bandwidths, start, 1), uplink)
        return Held(own.from_precoders(channel, uplink["precoders"], bandwidths), uplink)


@dataclass(frozen=True)
class SensingConstrained(ByDualUplink):
    """For a required gain. The uplink's beams ignore the targets, so they are only P1's start."""

    # At first only the phases serve the gain. P1 would give all power to the band that reaches
    # the target best at poor phases, and the phases would then never help the other bands.
    steps_in_uplink: int = 5
    rounds: int = 5  # of P1 at each later step, since beams turn to a target only slowly

    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        problem, rule = self.problem, self.problem.precoding
        allocation, uplink = self._by_uplink(held.steering, phases, step)
        assert allocation is not None and uplink is not None
        if step < self.steps_in_uplink:
            point = self._in_uplink.evaluate(phases, uplink)
            problem.evaluate(phases, allocation)  # it may be a feasible design, and is recorded
            return point, Held(allocation, uplink)
        channel = problem.channel_at(phases)
        # At times the last beams do not compete, so that a user whom they dropped can return.
        if held.allocation is not None and step % self.selection_interval:
            kept = rule.from_precoders(channel, held.allocation["precoders"], problem.bandwidths)
            allocation = _better(allocation, kept)
        allocation = rule.refine(channel, problem.bandwidths, allocation, self.rounds)
        if self._selects_users(step):
            afresh = rule.initial(channel, problem.bandwidths, self.selection_rounds)
            allocation = _better(afresh, allocation)
        return problem.evaluate(phases, allocation), Held(allocation, uplink)

    def reactivating(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        """Serve all users by proportional fairness, with a soft penalty for a missing gain."""
        problem = self.problem
        fair = problem.precoding.for_goal(problem.goal.softened(is_fair=True))
        assert fair is not None
        equal = problem.equal_allocation(phases)
        allocation = fair.refine(
            problem.channel_at(phases), problem.bandwidths, equal, self.selection_rounds
        )
        return problem.evaluate(phases, allocation), Held(allocation)


@dataclass(frozen=True)
class FromSumRate(Interleaved):
    """For a goal that reads what the users receive, and whose own precoders climb slowly.

    Its first steps follow the sum rate, which opens a path to every user.
    """

    steps_in_uplink: int = 5
    rounds: int = 20  # of P1, when the goal takes over

    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        if step >= self.steps_in_uplink:
            return super().next(held, phases, step)
        problem, rule = self.problem, self.problem.precoding
        channel = problem.channel_at(phases)
        point, (_, uplink) = self._for_sum_rate.next(held, phases, step)
        assert uplink is not None
        allocation = rule.from_powers(channel, uplink["powers"], problem.bandwidths)
        if step + 1 == self.steps_in_uplink:
            allocation = rule.refine(channel, problem.bandwidths, allocation, self.rounds)
        problem.evaluate(phases, allocation)  # it is the goal's value that is recorded
        return point, Held(allocation, uplink)

    def ranking_value(self, held: Held, point: Point, phases: Array, step: int) -> Array:
        if step >= self.steps_in_uplink:
            return point.value
        assert held.allocation is not None
        return self.problem.value(phases, held.allocation)

    @cached_property
    def _for_sum_rate(self) -> ByDualUplink:
        goal = goal_for(self.problem.system, "sum-rate")
        return ByDualUplink(replace(self.problem, goal=goal, precoding=Wmmse()))


def _spread(powers: Array, fraction: Array | float) -> Array:
    """The powers [sample, subcarrier, user], with that fraction of them shared equally."""
    return powers + fraction * (powers.mean(axis=(1, 2), keepdims=True) - powers)


def _geometric(step: int, steps: Sequence[int], values: Sequence[float]) -> float:
    """The value at a step, on a geometric course through the `values` at the `steps`."""
    return float(np.exp(np.interp(step, steps, np.log(values))))


def _better(one: Array, other: Array) -> Array:
    """For each sample, the one of two records that has the higher value."""
    return chosen(one["value"] > other["value"], one, other)
