"""The paper's problem on a batch of channels. It keeps no allocation, and knows of no search."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from simband.arrays import TINY, Array, diagonal, squared
from simband.channel.model import ChannelRows, with_targets
from simband.goals import goal_for
from simband.goals.goal import Goal
from simband.goals.penalised import Penalised
from simband.objective.evaluator import Evaluator
from simband.objective.point import Point
from simband.precoding import precoding_for
from simband.precoding.goal_step import Design, Rows
from simband.precoding.precoder import Precoder
from simband.precoding.precoding import Precoding, equal_powers
from simband.system import System


@dataclass(frozen=True)
class Problem:
    """Eq. (6): the goal as a function of the phases and of an allocation.

    An *allocation* is P1's answer, such as powers or precoders, in the precoding's own form.
    """

    system: System
    goal: Penalised
    precoding: Precoding
    evaluator: Evaluator  # it solves the stack, and counts how often
    # It is told each point's phases and allocation.
    observer: Callable[[Array, Array], None] | None = None
    point_type: ClassVar[type[Point]] = Point

    @staticmethod
    def of(
        system: System,
        rows: ChannelRows,
        precoding: str | Precoder,
        goal: str | Goal,
        tolerance: float,
    ) -> "Problem":
        penalised, rows = goal_for(system, goal).on(rows)
        rule = precoding_for(system, precoding, penalised)
        rows = with_targets(system, rows) if penalised.targets else rows
        return Problem(system, penalised, rule, Evaluator(system, rows, tolerance))

    @cached_property
    def bandwidths(self) -> Array:
        """[subcarrier] in MHz, so that rates are in Mbit/s."""
        return self.system.widths / 1e6

    @property
    def needs_warm_up(self) -> bool:
        """Whether P1 at poor phases would silence users for good."""
        return not (self.precoding.is_digital or self.goal.equalises)

    def channel_at(self, phases: Array) -> Array:
        """H·√(P_T/σ²) [sample, subcarrier, row, antenna], as the precoding rules take it."""
        return self.evaluator.channel_at(phases).matrix

    def evaluate(self, phases: Array, allocation: Array) -> Point:
        """The value and its derivatives."""
        channel = self.evaluator.channel_at(phases)
        rate = self.precoding.rate(channel.matrix, allocation, self.bandwidths)
        self.evaluator.log.record(rate)
        if self.observer:
            self.observer(phases, allocation)
        return self.point_type(self.evaluator, channel, allocation, rate, self.precoding)

    def solved(self, phases: Array, last: Array | None = None) -> Point:
        """The point after the whole of P1, which may go on from the `last` allocation."""
        allocation = self.precoding.solve(self.channel_at(phases), self.bandwidths, last)
        return self.evaluate(phases, allocation)

    def refined(self, phases: Array, last: Array | None, rounds: int) -> Point:
        """The point after only so many `rounds` of P1."""
        channel = self.channel_at(phases)
        if last is None:
            return self.evaluate(phases, self.precoding.initial(channel, self.bandwidths, rounds))
        return self.evaluate(phases, self.precoding.refine(channel, self.bandwidths, last, rounds))

    def equal_allocation(self, phases: Array, snr: float | None = None) -> Array:
        """Equal powers, so that every user shapes the phases.

        With no precoder, it sends so little that the users' mean SNR is at most `snr`. Deep nulls
        then do not hold the phases back.
        """
        is_digital = self.precoding.is_digital
        rows = Rows.of(self.channel_at(phases), self.system.users).users
        share = np.ones(len(rows))
        if snr and not is_digital:
            subcarriers, users = rows.shape[-3:-1]
            mean_snr = squared(diagonal(rows)).mean(axis=(-2, -1)) / (subcarriers * users)
            share = snr / np.maximum(mean_snr, snr)
        powers = equal_powers(rows) * share[:, None, None]
        return self.softly_penalised(phases, powers, is_fair=is_digital or self.goal.equalises)

    def softly_penalised(self, phases: Array, powers: Array, is_fair: bool = False) -> Array:
        """The allocation for powers [sample, subcarrier, user], with a soft penalty on targets.

        If it `is_fair`, proportional fairness weighs the users in place of the goal.
        """
        rule = self.precoding
        if not self.goal.is_sum_rate:
            # The targets count as if all power were sent.
            margins = np.log(powers.sum(axis=(1, 2)) + TINY)[:, None]
            rule = rule.for_goal(self.goal.softened(is_fair).with_margins(margins)) or rule
        return rule.from_powers(self.channel_at(phases), powers, self.bandwidths)

    def value(self, phases: Array, allocation: Array) -> Array:
        """The value alone, of a design that no search follows. Nothing records it."""
        rate = self.precoding.rate(self.channel_at(phases), allocation, self.bandwidths)
        return self.evaluator.as_given(rate.value)

    def estimate(self, phases: Array) -> Array:
        """A quick lower bound on the value after P1."""
        return self.value(phases, self.precoding.estimate(self.channel_at(phases), self.bandwidths))

    def reported_estimate(self, phases: Array) -> Array:
        """The same for the last P1, which may drop users."""
        channel = self.channel_at(phases)
        return self.value(phases, self.precoding.final_estimate(channel, self.bandwidths))

    def design(self, phases: Array, allocation: Array) -> Design:
        """The precoders, with their rates and the targets' gains."""
        channel = self.channel_at(phases)
        precoders = self.precoding.precoders(channel, allocation)
        return Design(self.system, channel, precoders, self.bandwidths)
