"""Allocation schedules: which powers or precoders a search holds at each step.

P1 at poor phases silences most users, and a silent user has no gradient with which to win its
power back. So a search *warms up* with equal powers, and may later *reactivate* all users.
A schedule has no state. What it must remember is a `Held`, which the search carries.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simband.arrays import TINY, Array, chosen, squared
from simband.objective.point import Point
from simband.objective.problem import Problem
from simband.precoding.dual_uplink import DualUplink
from simband.precoding.goal_step import Rows
from simband.precoding.rates import DownlinkRate


class Held(NamedTuple):
    """What a schedule hands from one step to the next. At the start there is nothing."""

    allocation: Array | None = None
    uplink: Array | None = None  # the allocation of the dual uplink
    warm_up_steps: Array | None = None  # for each sample, once they differ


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
        return Interleaved(problem, span, reactivating_steps=85)
    if rule.reactivates_streams:
        return Interleaved(problem, span)
    kind = SensingConstrained if problem.goal.is_constrained else ByDualUplink
    return kind(problem, span, reactivating_steps=30)


@dataclass(frozen=True)
class Interleaved(Schedule):
    """After the warm-up, P1 advances by one round at each step. At times it starts afresh."""

    span: int  # the steps of which the warm-up takes its share
    # With no precoder, the phases must form the nulls before P1 can see who is worth serving.
    reactivating_steps: int = 0
    # Meanwhile the users' mean SNR is capped, and the cap rises between these two steps.
    cap_steps: tuple[int, int] = (50, 84)
    snr_caps: tuple[float, float] = (10, 1e4)
    # Deeper nulls may win where all users at once reach this share of frequency division's rate.
    nulling_threshold: float = 0.6
    # Users are selected anew at this interval, where rounds alone would keep the last choice.
    selection_interval: int = 5
    selection_rounds: int = 2
    opening_rounds: int = 60  # for a goal that reads the channel, whose whole P1 may drop users

    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        problem = self.problem
        is_warming_up = self._is_warming_up(held, step)
        if is_warming_up.all():
            allocation = problem.equal_allocation(phases)
        elif is_warming_up.any():
            equal = problem.equal_allocation(phases)
            allocation = chosen(is_warming_up, equal, self._advanced(held, phases, step))
        else:
            allocation = self._advanced(held, phases, step)
        held = held._replace(allocation=allocation)
        shortest, longest = self._warm_up_range
        if step < shortest < longest:
            needs_nulls = self._over_frequency_division(phases, allocation) > self.nulling_threshold
            so_far = shortest if held.warm_up_steps is None else held.warm_up_steps
            held = held._replace(warm_up_steps=np.where(needs_nulls, longest, so_far))
        return problem.evaluate(phases, allocation), held

    def ranking_value(self, held: Held, point: Point, phases: Array, step: int) -> Array:
        """The value by which the `point` of that step competes for the best design.

        Equal powers steer the warm-up, but what counts is what P1 would make of its phases.
        """
        is_warming_up = self._is_warming_up(held, step)
        if not is_warming_up.any():
            return point.value
        return np.where(is_warming_up, self.problem.estimate(phases), point.value)

    def reactivating(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        """As `next`, for one of the `reactivating_steps`. After the last, P1 starts afresh."""
        snr = np.exp(np.interp(step, self.cap_steps, np.log(self.snr_caps)))
        point = self.problem.evaluate(phases, self.problem.equal_allocation(phases, snr))
        is_last = step + 1 == self.reactivating_steps
        return point, held._replace(allocation=None if is_last else point.allocation)

    @property
    def _is_multicarrier(self) -> bool:
        return self.problem.system.subcarriers > 1

    @property
    def _is_overloaded(self) -> bool:
        return self.problem.system.users > self.problem.system.antennas

    @cached_property
    def _warm_up_range(self) -> tuple[int, int]:
        """The fewest and the most steps of the warm-up."""
        if self.problem.precoding.is_digital or not self._is_multicarrier:
            steps = warm_up_length(self.problem, self.span)
            return steps, steps
        # Without a warm-up, even a goal that equalises would settle for frequency division.
        # With one user on each subcarrier there is no interference, so a shorter one is enough.
        half = math.ceil(self.span / 2)
        return half if self.problem.goal.is_constrained else math.ceil(self.span / 4), half

    def _is_warming_up(self, held: Held, step: int) -> Array:
        steps = self._warm_up_range[0] if held.warm_up_steps is None else held.warm_up_steps
        return np.asarray(step < steps)

    def _advanced(self, held: Held, phases: Array, step: int) -> Array:
        """P1's next allocation."""
        problem = self.problem
        rule = problem.precoding
        channel, bandwidths = problem.channel_at(phases), problem.bandwidths
        if held.allocation is None:
            if problem.goal.reads_channel:
                return rule.initial(channel, bandwidths, self.opening_rounds)
            return rule.solve(channel, bandwidths)
        if not self._selects_users(step):
            return rule.refine(channel, bandwidths, held.allocation, 1)
        afresh = rule.initial(channel, bandwidths, self.selection_rounds)
        if problem.goal.reads_channel:  # it climbs slowly, so a fresh start is often behind
            return _better(afresh, rule.refine(channel, bandwidths, held.allocation, 1))
        return afresh

    def _selects_users(self, step: int) -> bool:
        """Whether P1 starts afresh at this step. It does where users compete for a place."""
        rule = self.problem.precoding
        climbs_slowly = rule.is_digital and self.problem.goal.reads_channel
        if rule.reactivates_streams and not climbs_slowly:
            return False
        if step < self.selection_interval:  # on one subcarrier, it would drop too many so early
            return self._is_multicarrier and self._is_overloaded
        is_due = step % self.selection_interval == 0
        return is_due and (self._is_multicarrier or self._is_overloaded)

    def _over_frequency_division(self, phases: Array, allocation: Array) -> Array:
        """The allocation's sum rate, over that with the best user alone on each subcarrier."""
        problem = self.problem
        channel = problem.channel_at(phases)
        users = problem.system.users
        precoders = problem.precoding.precoders(channel, allocation)
        together = DownlinkRate(Rows.of(channel, users).users, precoders, problem.bandwidths)
        apart = np.log1p(users * together.signal.max(axis=-1)) @ problem.bandwidths / np.log(2)
        return problem.evaluator.as_given(together.value / (apart + TINY))


@dataclass(frozen=True)
class ByDualUplink(Interleaved):
    """Held precoders would confine the phases, so the steps follow powers in the dual uplink."""

    # This fraction of the power is spread evenly, so that no stream falls silent. It goes by step.
    uniform_steps: tuple[int, ...] = (0, 25, 30)
    uniform_fractions: tuple[float, ...] = (0.6, 1e-2, 1e-3)

    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        uplink, allocation = self._by_uplink(held, phases, step)
        point = self._in_uplink.evaluate(phases, uplink)
        return point, held._replace(allocation=allocation, uplink=uplink)

    def reactivating(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        point = self._in_uplink.evaluate(phases, self._in_uplink.equal_allocation(phases))
        is_last = step + 1 == self.reactivating_steps
        return point, held._replace(uplink=None if is_last else point.allocation)

    @cached_property
    def _uplink_rule(self) -> DualUplink:
        return DualUplink(self.problem.goal)

    @cached_property
    def _in_uplink(self) -> Problem:
        return replace(self.problem, precoding=self._uplink_rule, observer=None)

    def _by_uplink(self, held: Held, phases: Array, step: int) -> tuple[Array, Array]:
        """The uplink's next allocation, and P1's allocation for its beams."""
        channel = self.problem.channel_at(phases)
        uplink = self._next_uplink(held.uplink, channel, step)
        rule = self.problem.precoding
        return uplink, rule.from_precoders(channel, uplink["precoders"], self.problem.bandwidths)

    def _next_uplink(self, last: Array | None, channel: Array, step: int) -> Array:
        """One round from the last powers, mixed with uniform ones; or a new choice of users."""
        bandwidths = self.problem.bandwidths
        start = self._uplink_rule.with_equal_powers(channel, bandwidths) if last is None else last

        def refined_from(powers: Array, rounds: int = 1) -> Array:
            records = start.copy()
            records["powers"] = powers
            return self._uplink_rule.refine(channel, bandwidths, records, rounds)

        fraction = np.exp(np.interp(step, self.uniform_steps, np.log(self.uniform_fractions)))
        if self._is_overloaded:  # some must fall silent
            fraction = min(self.uniform_fractions)
        powers = start["powers"]
        powers = powers + fraction * (powers.mean((1, 2), keepdims=True) - powers)
        if self.problem.goal.is_sum_rate and self._is_multicarrier and not self._is_overloaded:
            # Here a second round shares out the subcarriers better than a new choice of users.
            return refined_from(powers, rounds=2)
        refined = refined_from(powers)
        if not self._selects_users(step):
            return refined
        rule = self.problem.precoding
        afresh = rule.precoders(channel, rule.estimate(channel, bandwidths))
        return _better(refined_from(squared(afresh).sum(axis=-2)), refined)


@dataclass(frozen=True)
class SensingConstrained(ByDualUplink):
    """For a required gain. The uplink's beams ignore the targets, so they are only P1's start."""

    # At first only the phases serve the gain. P1 would give all power to the band that reaches
    # the target best at poor phases, and the phases would then never help the other bands.
    uplink_steps: int = 5
    rounds: int = 5  # of P1 at each later step, since beams turn to a target only slowly

    def next(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        problem = self.problem
        uplink, allocation = self._by_uplink(held, phases, step)
        if step < self.uplink_steps:
            point = self._in_uplink.evaluate(phases, uplink)
            problem.evaluate(phases, allocation)  # it may be a feasible design, and is recorded
            return point, held._replace(allocation=allocation, uplink=uplink)
        rule = problem.precoding
        channel = problem.channel_at(phases)
        # At times the last beams do not compete, so that a user whom they dropped can return.
        if held.allocation is not None and step % self.selection_interval:
            kept = rule.from_precoders(channel, held.allocation["precoders"], problem.bandwidths)
            allocation = _better(allocation, kept)
        allocation = rule.refine(channel, problem.bandwidths, allocation, self.rounds)
        if self._selects_users(step):
            afresh = rule.initial(channel, problem.bandwidths, self.selection_rounds)
            allocation = _better(afresh, allocation)
        held = held._replace(allocation=allocation, uplink=uplink)
        return problem.evaluate(phases, allocation), held

    def reactivating(self, held: Held, phases: Array, step: int) -> tuple[Point, Held]:
        """Serve all users by proportional fairness, with a soft penalty for a missing gain."""
        problem = self.problem
        fair = problem.precoding.for_goal(problem.goal.softened(is_fair=True))
        assert fair is not None
        equal = problem.equal_allocation(phases)
        allocation = fair.refine(
            problem.channel_at(phases), problem.bandwidths, equal, self.selection_rounds
        )
        held = held._replace(allocation=allocation, uplink=None)
        return problem.evaluate(phases, allocation), held


def _better(one: Array, other: Array) -> Array:
    """For each sample, the one of two records that has the higher value."""
    return chosen(one["value"] > other["value"], one, other)
