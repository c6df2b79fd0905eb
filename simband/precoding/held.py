"""Precoders that come from the user's code. simband only holds them while the phases move."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from simband.arrays import Array, records_of, transposed
from simband.goals.penalised import Penalised
from simband.mistakes import mistake, not_finite, running
from simband.precoding.channel_ascent import ChannelAscent, ChannelRate
from simband.precoding.goal_ascent import WeightedSum, weighted_record
from simband.precoding.goal_step import Design, Rows
from simband.precoding.precoder import Precoder, within_budget
from simband.precoding.precoding import Precoding
from simband.precoding.rates import DownlinkRate, Rate


@dataclass(frozen=True)
class HeldPrecoders(Precoding):
    """Its allocation is the precoders [sample, subcarrier, antenna, user], under any goal."""

    goal: Penalised

    def for_goal(self, goal: Penalised) -> Precoding:
        return replace(self, goal=goal)

    def rate(self, channel: Array, allocation: Array, bandwidths: Array) -> Rate:
        goal = self.goal
        if goal.is_sum_rate:
            return self.delivered(channel, allocation, bandwidths)
        if goal.reads_channel:
            records = records_of(coefficients=allocation, smoothing=np.zeros(len(allocation)))
            return ChannelRate(_PlainCoefficients(goal, self), channel, records)
        outcome = Design(goal.system, channel, allocation, bandwidths).outcome
        slopes = goal.expansion(outcome, at_equal_rates=False).slopes
        records = weighted_record(allocation, outcome, goal.values(outcome), slopes)
        rows = Rows.of(channel, goal.system.users).users
        rate = DownlinkRate(rows, allocation, bandwidths, records["user_weights"][:, None])
        return WeightedSum(rate, channel, records)


class _PlainCoefficients(ChannelAscent):
    """For `ChannelRate`: the coefficients are the precoders themselves."""

    def beamformed(self, channel: Array, coefficients: Array) -> Array:
        return coefficients

    def precoders(self, channel: Array, allocation: Array) -> Array:
        return allocation["coefficients"]


@dataclass(frozen=True)
class ByPrecoder(HeldPrecoders):
    """P1 by a user's `Precoder`."""

    precoder: Precoder

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        system = self.goal.system
        precoder = copy.copy(self.precoder)
        object.__setattr__(precoder, "system", system)
        rows = Rows.of(channel, system.users).users
        amplitude = np.sqrt(system.power)

        def of_samples(part: slice) -> Array:
            previous = None if last is None else last[part] * amplitude
            return np.asarray(precoder.design(rows[part] / amplitude, system.power, previous))

        def designed() -> Array:
            """A rule that mixes the samples, as a norm with no axis does, gets them one by one."""
            batch = of_samples(slice(None))
            if len(rows) == 1 or batch.shape != transposed(rows).shape or batch.dtype == object:
                return batch
            if np.allclose(of_samples(slice(1)), batch[:1], atol=1e-8 * amplitude, equal_nan=True):
                return batch
            return np.concatenate([of_samples(slice(i, i + 1)) for i in range(len(rows))])

        axes = f"the channel is [sample, subcarrier, user, antenna], here {rows.shape}"
        with running(precoder.design, axes), np.errstate(all="ignore"):
            precoders = designed()
        if precoders.dtype.kind not in "iufc":
            raise mistake(precoder.design, "returned no numbers; return the precoders alone")
        if not np.isfinite(precoders).all():
            raise not_finite(precoder.design, designed, "in its precoders")
        return within_budget(precoder.design, precoders / (amplitude + 0j), transposed(rows).shape)


@dataclass(frozen=True)
class SolversOwn(HeldPrecoders):
    """For a solver that designs the precoders: no P1 changes them. Another rule gives the first."""

    first: Precoding

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        if last is not None:
            return last
        return self.first.precoders(channel, self.first.solve(channel, bandwidths))

    def for_goal(self, goal: Penalised) -> Precoding:
        first = self.first.for_goal(goal) if goal.reads_channel else self.first
        return SolversOwn(goal, first or self.first)

    def delivered(self, channel: Array, precoders: Array, bandwidths: Array) -> Rate:
        return self.first.delivered(channel, precoders, bandwidths)
