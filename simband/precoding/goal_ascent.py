"""Powers and precoders for any goal, with or without a digital precoder.

The goal's slopes are weights for the users and the targets. The allocation keeps them beside the
precoders, so the phases always climb a weighted sum, which has the goal's value and gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simband.arrays import Array, chosen, records_of, squared, transposed
from simband.goals.goal import Outcome
from simband.goals.penalised import Penalised, unstacked
from simband.precoding.goal_step import Design, Rows, newton_step, with_equal_rates
from simband.precoding.precoding import (
    Precoding,
    as_diagonal,
    best_of_starts,
    equal_powers,
    on_budget,
)
from simband.precoding.rates import DownlinkRate, Rate

_STEPS_IN_A_ROUND, _MAX_ROUNDS, _SETTLED = 3, 40, 1e-5
_LEAST_STEPS = 2  # with a digital precoder, since the nulls must follow the phases
_BEST_STARTS = 2  # of the further starts, those that climb
_EACH_ALONE_UP_TO = 8  # users
_AWAY = 1e-3  # of its power, what a stream starts with where a start would silence it
_MOST_HALVINGS = 100  # of the power


@dataclass(frozen=True)
class GoalAscent(Precoding):
    """Newton's steps from several starts. Its allocation is a `weighted_record` for each sample."""

    goal: Penalised
    beams: Callable[[Array, Array], Array]  # the precoders for the users' rows and their powers
    starts: Callable[[Array, Array], list[Array]]  # the sum rate's, for those rows and the widths
    is_digital: bool
    reactivates_streams = False

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        return self._from_starts(channel, bandwidths, last, _MAX_ROUNDS)

    def initial(self, channel: Array, bandwidths: Array, rounds: int) -> Array:
        return self._from_starts(channel, bandwidths, None, rounds)

    def refine(self, channel: Array, bandwidths: Array, last: Array, rounds: int) -> Array:
        steps = max(rounds, _LEAST_STEPS) if self.is_digital else rounds
        return self._climbed(channel, last, bandwidths, steps)

    def estimate(self, channel: Array, bandwidths: Array) -> Array:
        """The best start. Nothing climbs from it, so it needs no slopes."""
        candidates, values = self._candidates(channel, bandwidths)
        precoders = candidates[values.argmax(axis=0), np.arange(len(channel))]
        zeros = unstacked(np.zeros((len(channel), channel.shape[-2] + 1)), precoders.shape[-1])
        return weighted_record(precoders, zeros, values.max(axis=0), zeros, length=np.ones(1))

    def _from_starts(
        self, channel: Array, bandwidths: Array, last: Array | None, rounds: int
    ) -> Array:
        """The best design that so many `rounds` reach from the most promising candidates."""
        candidates, values = self._candidates(channel, bandwidths)
        samples = np.arange(len(channel))

        def one_round(channel: Array, records: Array) -> tuple[Array, Array]:
            return records["value"], self._climbed(channel, records, bandwidths, _STEPS_IN_A_ROUND)

        # The first candidate serves all users, and always climbs.
        best = 1 + np.argsort(-values[1:], axis=0, kind="stable")[:_BEST_STARTS]
        picked = [candidates[0], *candidates[best, samples]]
        starts = [self.from_precoders(channel, each, bandwidths) for each in picked]
        if last is not None:
            starts.append(last)
        starts = [self._climbed(channel, each, bandwidths, 1) for each in starts]
        return best_of_starts(channel, starts, one_round, rounds, _SETTLED)

    def rate(self, channel: Array, allocation: Array, bandwidths: Array) -> Rate:
        users = Rows.of(channel, self.goal.system.users).users
        weights = allocation["user_weights"][:, None]
        rate = DownlinkRate(users, allocation["precoders"], bandwidths, weights)
        return WeightedSum(rate, channel, allocation)

    def precoders(self, channel: Array, allocation: Array) -> Array:
        return allocation["precoders"]

    def from_powers(self, channel: Array, powers: Array, bandwidths: Array) -> Array:
        precoders = self.beams(Rows.of(channel, self.goal.system.users).users, powers)
        share = useful_share(self.goal, channel, precoders, bandwidths)
        return self.from_precoders(channel, np.sqrt(share) * precoders, bandwidths)

    def with_powers(self, allocation: Array, powers: Array) -> Array:
        records = allocation.copy()
        records["precoders"] = as_diagonal(np.sqrt(powers), self.goal.system.antennas)
        return records

    def from_precoders(self, channel: Array, precoders: Array, bandwidths: Array) -> Array:
        design = self._design(channel, precoders, bandwidths)
        slopes = self.goal.expansion(design.outcome).slopes
        value = self.goal.values(design.outcome)
        return weighted_record(design.precoders, design.outcome, value, slopes, length=np.ones(1))

    def for_goal(self, goal: Penalised) -> Precoding:
        return replace(self, goal=goal)

    def _climbed(self, channel: Array, records: Array, bandwidths: Array, steps: int) -> Array:
        """After some steps. A step that loses is undone, and shortens the next."""
        goal = self.goal
        slopes = Outcome(records["user_weights"], np.zeros(len(records)), records["target_weights"])
        lengths = np.sqrt(records["length"])
        design = self._design(channel, records["precoders"], bandwidths, slopes)
        value = goal.values(design.outcome)
        for _ in range(steps):
            moved, slopes = newton_step(goal, design, slopes, lengths, self.is_digital)
            trial = self._design(channel, moved, bandwidths, slopes)
            trial_value = goal.values(trial.outcome)
            gains = trial_value >= value - 1e-12 * np.abs(value)
            if not gains.all():
                kept = chosen(gains, trial.precoders, design.precoders)
                trial = Design(goal.system, channel, kept, bandwidths)
            design = trial
            value = np.where(gains, trial_value, value)
            lengths = np.clip(np.where(gains, 2 * lengths, lengths / 4), 1e-4, 1)
        return weighted_record(design.precoders, design.outcome, value, slopes, length=lengths)

    def _design(
        self, channel: Array, precoders: Array, bandwidths: Array, slopes: Outcome | None = None
    ) -> Design:
        """If the goal equalises: with equal rates, but for users on whom `slopes` put no weight."""
        goal = self.goal
        if not goal.equalises:
            return Design(goal.system, channel, precoders, bandwidths)
        rows = Rows.of(channel, goal.system.users).users
        equalised = with_equal_rates(rows, precoders, bandwidths)
        if slopes and goal.has_margins and (is_free := slopes.user_rates <= 0).any():
            partly = with_equal_rates(rows, precoders, bandwidths, is_free)
            both = Design(goal.system, channel, np.array([equalised, partly]), bandwidths)
            equalised = chosen(np.greater_equal(*goal.values(both.outcome)), equalised, partly)
        return Design(goal.system, channel, equalised, bandwidths)

    def _candidates(self, channel: Array, bandwidths: Array) -> tuple[Array, Array]:
        """Precoders [candidate, sample, ...] to start from, and the goal's value for each."""
        goal = self.goal
        rows = Rows.of(channel, goal.system.users).users
        _, subcarriers, users, _ = rows.shape
        equal = equal_powers(rows)
        shares = [equal]
        if (turns := min(subcarriers, users)) > 1:  # against strong interference, users take turns
            is_own = np.arange(subcarriers)[:, None] % turns == np.arange(users) % turns
            shares.append(equal * is_own * turns)
        if not goal.equalises and users <= _EACH_ALONE_UP_TO:
            shares += [equal * alone * users for alone in np.eye(users)]

        # The starts are designed for as much of the budget as the goal wants to send.
        amplitude = np.sqrt(useful_share(goal, channel, self.beams(rows, equal), bandwidths))
        weaker = amplitude * rows
        found = [*(self.beams(weaker, each) for each in shares), *self.starts(weaker, bandwidths)]
        starts = np.array(found[: len(shares) + 1] if goal.equalises else found)
        is_silent = squared(starts).sum(axis=-2, keepdims=True) == 0
        starts = amplitude * on_budget(np.where(is_silent, np.sqrt(_AWAY) * starts[0], starts))
        design = self._design(channel, starts, bandwidths)
        return design.precoders, goal.values(design.outcome)


def useful_share(goal: Penalised, channel: Array, precoders: Array, bandwidths: Array) -> Array:
    """[sample, 1, 1, 1]: the share of their power, to a factor of 2, that suits the goal best."""
    budget = goal.system.power
    share = np.ones((len(channel), 1, 1, 1))
    if not goal.pays_for_power:
        return share
    best = goal.values(Design(goal.system, channel, precoders, bandwidths).outcome)
    for _ in range(_MOST_HALVINGS):
        # The next power of 2 in watts, so that a budget that is not used up changes nothing.
        less = 2 ** (np.ceil(np.log2(share * budget) - 1e-9) - 1) / budget
        value = goal.values(
            Design(goal.system, channel, np.sqrt(less) * precoders, bandwidths).outcome
        )
        if not (is_better := value > best + 1e-9 * np.abs(best)).any():
            break
        share = chosen(is_better, less, share)
        best = np.where(is_better, value, best)
    return share


def weighted_record(
    precoders: Array, outcome: Outcome, value: Array, slopes: Outcome, **more: Array
) -> Array:
    """[sample]: named fields with the precoders, the goal's value and weights, and any `more`.

    The "offset" is what the weighted sum of the rates and the gains lacks of that value.
    """
    user_weights = np.maximum(slopes.user_rates, 0)
    target_weights = np.maximum(slopes.target_gains, 0)
    weighted = (user_weights * outcome.user_rates).sum(axis=-1)
    weighted += (target_weights * outcome.target_gains).sum(axis=-1)
    return records_of(
        precoders=precoders,
        user_weights=user_weights,
        target_weights=target_weights,
        value=value,
        offset=value - weighted,
        **more,
    )


class WeightedSum(Rate):
    """The weighted rates of a `rate`, plus the weighted gains of the targets, plus the offset."""

    def __init__(self, rate: Rate, channel: Array, records: Array) -> None:
        self._rate = rate
        self._precoders = records["precoders"]
        self._users = self._precoders.shape[-1]
        self._targets = Rows.of(channel, self._users).targets
        self._weights = records["target_weights"][:, None, :, None]
        self._offset = records["offset"]

    @cached_property
    def rates(self) -> Array:
        if not self._targets.size:
            return self._rate.rates
        gains = self._weights * squared(self._targets @ self._precoders)
        return self._rate.rates + gains.sum(axis=(-2, -1))

    @property
    def value(self) -> Array:
        return super().value + self._offset

    @property
    def user_rates(self) -> Array:
        return self._rate.user_rates

    @cached_property
    def sensitivity(self) -> Array:
        if not self._targets.size:
            return self._rate.sensitivity
        return np.concatenate([self._rate.sensitivity, self._of_targets(self._targets)], axis=-2)

    def sensitivity_change(self, channel_change: Array) -> Array:
        change = Rows.of(channel_change, self._users)
        parts = self._rate.sensitivity_change(change.users), self._of_targets(change.targets)
        return np.concatenate(parts, axis=-2)

    def _of_targets(self, rows: Array) -> Array:
        return 2 * self._weights * (rows @ self._precoders).conj() @ transposed(self._precoders)
