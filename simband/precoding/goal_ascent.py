"""Powers and precoders for any goal, with or without a digital precoder.

The goal's slopes are weights for the users and the targets. The allocation keeps them beside the
precoders, so the phases always climb a weighted sum, which has the goal's value and gradient.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from simband.arrays import Array, chosen, squared, transposed
from simband.precoding.equal_rates import with_equal_rates
from simband.precoding.goal_step import Design, newton_step
from simband.precoding.multistart import best_of_starts
from simband.precoding.precoding import (
    AFRESH_EVERY,
    REVIVING_WITH_PRECODER,
    REVIVING_WITHOUT_PRECODER,
    GoalFunction,
    Precoding,
)
from simband.precoding.rates import DownlinkRate, Rate
from simband.precoding.shapes import as_diagonal, back_off, on_budget
from simband.precoding.water_filling import WaterFilling, equal_powers

_STEPS_IN_A_ROUND, _MAX_ROUNDS, _SETTLED = 3, 40, 1e-6
_LEAST_STEPS = 2  # with a digital precoder, since the nulls must follow the phases
_BEST_STARTS = 2  # of the further starts, those that climb
_EACH_ALONE_UP_TO = 8  # users
_AWAY = 1e-3  # of its power, what a stream starts with where a start would silence it
_AFRESH_ROUNDS = 2
_SHARED = 0.1  # of the power, what beams that are aimed anew share equally
_TIGHTENINGS, _TIGHTENING_STEPS, _SPARE_GAIN = 8, 6, 2e-3
NEARLY_MET = 0.02  # the logarithm of a gain that may be missing, which is 0.087 dB
# From the users' channel, the widths and some shares of the power: precoders to start from.
Starts = Callable[[Array, Array, list[Array]], list[Array]]


class GoalAscent(Precoding):
    """Its allocation is a record for each sample: see `_record`."""

    def __init__(self, goal: GoalFunction, starts: Starts, is_digital: bool) -> None:
        self._goal, self._starts, self.is_digital = goal, starts, is_digital
        self.needs_warm_up = not (is_digital or goal.equalises)
        self.reviving_steps = REVIVING_WITH_PRECODER if is_digital else REVIVING_WITHOUT_PRECODER

    def allocate(
        self, channel: Array, widths: Array, last: Array | None = None, rounds: int | None = None
    ) -> Array:
        if rounds and last is not None:
            return self._climbed(channel, widths, last, max(rounds, _LEAST_STEPS * self.is_digital))

        def one_round(channel: Array, records: Array) -> tuple[Array, Array]:
            return records["value"], self._climbed(channel, widths, records, _STEPS_IN_A_ROUND)

        starts = self._fresh_starts(channel, widths)
        starts += [] if last is None else [self._climbed(channel, widths, last, 1)]
        return best_of_starts(channel, starts, one_round, rounds or _MAX_ROUNDS, _SETTLED)

    def quick_update(self, channel: Array, widths: Array, last: Array | None, step: int) -> Array:
        """A leap of the phases breaks the nulls, and Newton's steps then silence streams for good.

        So the beams are aimed anew where that is better, and every few steps all starts afresh.
        """
        # Powers alone on one subcarrier do better if they stay with the nulls that have formed.
        if last is None or (channel.shape[1] == 1 and not self.is_digital):
            return super().quick_update(channel, widths, last, step)
        if step % AFRESH_EVERY == 0:
            return self.allocate(channel, widths, None, _AFRESH_ROUNDS)
        if self.is_digital:
            users, powers = channel[:, :, : self._goal.users], squared(last["precoders"]).sum(-2)
            equal = powers.sum(axis=(1, 2), keepdims=True) * equal_powers(users)
            aimed = WaterFilling().precoders(users, powers + _SHARED * (equal - powers))
            new, old = (
                self._goal.values(self._design(channel, each, widths).outcomes)
                for each in (aimed, last["precoders"])
            )
            last = last.copy()
            last["precoders"] = chosen(new > old, aimed, last["precoders"])
        return super().quick_update(channel, widths, last, step)

    def rate(self, channel: Array, allocation: Array, widths: Array) -> Rate:
        return _WeightedSum(channel, allocation, widths)

    def precoders(self, channel: Array, allocation: Array) -> Array:
        return allocation["precoders"]

    def warm_up(self, channel: Array, widths: Array, snr: float | None = None) -> Array:
        count, is_fair = self._goal.users, self.is_digital or self._goal.equalises
        users, equal = channel[:, :, :count], equal_powers(channel[:, :, :count])
        soft = GoalAscent(self._goal.softened(is_fair), self._starts, self.is_digital)
        if self.is_digital:  # precoders that are best for no goal would give a misleading gradient
            return soft._started(
                channel, widths, WaterFilling().precoders(users, equal), _LEAST_STEPS
            )
        # The targets count as if all power were sent, so only the users' rows are made weaker.
        share = back_off(users, snr)[:, None, None, None]
        weaker = np.concatenate([np.sqrt(share) * users, channel[:, :, count:]], axis=2)
        records = soft._started(weaker, widths, as_diagonal(np.sqrt(equal), channel.shape[-1]), 0)
        records["precoders"] *= np.sqrt(share)
        records["weights"][:, count:] /= share[:, 0, 0]
        return records

    def estimate(self, channel: Array, widths: Array) -> Array:
        return self._candidates(channel, widths)[1].max(axis=0)

    def finish(self, channel: Array, widths: Array, last: Array | None) -> Array:
        """A penalty leaves a target a little short, so more gain is asked until it is met."""
        goal, records = self._goal, self.allocate(channel, widths, last)
        if not goal.is_constrained:
            return records["precoders"]
        found, margins = [records["precoders"]], np.zeros((len(channel), goal.targets))
        for _ in range(_TIGHTENINGS):
            shortfalls = goal.shortfalls(Design(channel, found[-1], widths).outcomes)
            margins = np.clip(margins + shortfalls + _SPARE_GAIN, 0, 1)
            records = self._climbed(channel, widths, records, _TIGHTENING_STEPS, margins)
            found.append(records["precoders"])
        found += [] if last is None else [last["precoders"]]
        outcomes = Design(channel, np.array(found), widths).outcomes
        is_met = goal.shortfalls(outcomes).max(axis=-1) <= NEARLY_MET
        # Where none meets the targets, the first stands: it does not give up all rate in vain.
        best = np.where(is_met, goal.values(outcomes), -np.inf).argmax(axis=0)
        return np.array(found)[best, np.arange(len(channel))]

    def _climbed(
        self,
        channel: Array,
        widths: Array,
        records: Array,
        steps: int,
        margins: Array | None = None,
    ) -> Array:
        """After some steps. A step that loses is undone, and shortens the next."""
        goal, weights, lengths = self._goal, records["weights"], np.sqrt(records["length"])
        margins = np.zeros((len(channel), goal.targets)) if margins is None else margins
        design = self._design(channel, records["precoders"], widths)
        value = goal.values(design.outcomes, margins)
        for _ in range(steps):
            expansion = goal.expansion(design.outcomes, margins)
            moved, weights = newton_step(design, expansion, weights, lengths, self.is_digital)
            trial = self._design(channel, moved, widths)
            trial_value = goal.values(trial.outcomes, margins)
            gains = trial_value >= value - 1e-12 * np.abs(value)
            if not gains.all():
                trial = Design(channel, chosen(gains, trial.precoders, design.precoders), widths)
            design, value = trial, np.where(gains, trial_value, value)
            lengths = np.clip(np.where(gains, 2 * lengths, lengths / 4), 1e-4, 1)
        return _record(design, value, weights, lengths)

    def _design(self, channel: Array, precoders: Array, widths: Array) -> Design:
        if self._goal.equalises:
            precoders = with_equal_rates(channel[:, :, : self._goal.users], precoders, widths)
        return Design(channel, precoders, widths)

    def _started(self, channel: Array, widths: Array, precoders: Array, steps: int) -> Array:
        design = self._design(channel, precoders, widths)
        goal = self._goal.expansion(design.outcomes, np.zeros((len(channel), self._goal.targets)))
        weights = np.maximum(goal.slopes / goal.units, 0)[:, :-1]
        records = _record(design, self._goal.values(design.outcomes), weights, 1.0)
        return self._climbed(channel, widths, records, steps) if steps else records

    def _fresh_starts(self, channel: Array, widths: Array) -> list[Array]:
        """The first candidate, which serves all users, and the best few of the others."""
        candidates, values = self._candidates(channel, widths)
        best = 1 + np.argsort(-values[1:], axis=0, kind="stable")[:_BEST_STARTS]
        picked = [candidates[0], *candidates[best, np.arange(len(channel))]]
        return [self._started(channel, widths, each, 1) for each in picked]

    def _candidates(self, channel: Array, widths: Array) -> tuple[Array, Array]:
        """Precoders [candidate, sample, ...] to start from, and the goal's value for each."""
        users, subcarriers = self._goal.users, channel.shape[1]
        equal, turns = equal_powers(channel[:, :, :users]), min(subcarriers, users)
        # Against strong interference, the users take turns on the subcarriers.
        is_own = np.arange(subcarriers)[:, None] % turns == np.arange(users) % turns
        shares = [equal, *([equal * is_own * turns] if turns > 1 else [])]
        if not self._goal.equalises and users <= _EACH_ALONE_UP_TO:
            shares += [equal * alone * users for alone in np.eye(users)]
        starts = np.array(self._starts(channel[:, :, :users], widths, shares))
        is_silent = squared(starts).sum(axis=-2, keepdims=True) == 0
        starts = on_budget(np.where(is_silent, np.sqrt(_AWAY) * starts[0], starts))
        if self._goal.equalises:
            starts = with_equal_rates(channel[:, :, :users], starts[: len(shares) + 1], widths)
        return starts, self._goal.values(Design(channel, starts, widths).outcomes)


def _record(design: Design, value: Array, weights: Array, lengths: Array | float) -> Array:
    """[sample]: precoders, the goal's value and slopes, and the length of the next step.

    The `offset` is what the weighted sum of rates and gains lacks of that value.
    """
    offset = value - (weights * design.outcomes[:, :-1]).sum(axis=-1)
    records = np.empty(
        len(value),
        [
            ("precoders", complex, design.precoders.shape[1:]),
            ("weights", float, weights.shape[1:]),
            *((name, float) for name in ("value", "offset", "length")),
        ],
    )
    records["precoders"], records["weights"] = design.precoders, weights
    records["value"], records["offset"], records["length"] = value, offset, lengths
    return records


class _WeightedSum(Rate):
    """Σ weight·(a user's rate or a target's gain), plus the record's offset."""

    def __init__(self, channel: Array, records: Array, widths: Array) -> None:
        precoders, weights = records["precoders"], records["weights"][:, None]
        self._users, self._offset = precoders.shape[-1], records["offset"]
        self._link = DownlinkRate(
            channel[:, :, : self._users], precoders, widths, weights[..., : self._users]
        )
        self._targets, self._weights = (
            channel[:, :, self._users :],
            weights[..., self._users :, None],
        )
        self._precoders = precoders

    @cached_property
    def rates(self) -> Array:
        gains = self._weights * squared(self._targets @ self._precoders)
        return self._link.rates + gains.sum(axis=(-2, -1))

    @property
    def value(self) -> Array:
        return super().value + self._offset

    @property
    def user_rates(self) -> Array:
        return self._link.user_rates

    @cached_property
    def sensitivity(self) -> Array:
        return np.concatenate([self._link.sensitivity, self._of_targets(self._targets)], axis=-2)

    def sensitivity_change(self, channel_change: Array) -> Array:
        of_users = self._link.sensitivity_change(channel_change[:, :, : self._users])
        return np.concatenate(
            [of_users, self._of_targets(channel_change[:, :, self._users :])], axis=-2
        )

    def _of_targets(self, rows: Array) -> Array:
        return 2 * self._weights * (rows @ self._precoders).conj() @ transposed(self._precoders)
