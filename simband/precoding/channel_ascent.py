"""Precoders for a goal that reads the channel, from the same backward pass as the phases' gradient.

Held precoders confine the phases, since a long step breaks their nulls. So what is held here are
the *coefficients* of the channel's MMSE beams, which follow the phases. Each stream on each
subcarrier climbs along its own gradient, with a length that grows while its steps agree and
shrinks in a zigzag, as in Rprop (Riedmiller and Braun, 1993).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np

from simband.arrays import Array, chosen, records_of, squared
from simband.goals.channel_goal import ChannelOutcome, PenalisedChannelGoal
from simband.goals.penalised import Penalised
from simband.precoding.precoding import Precoding, as_diagonal, equal_powers
from simband.precoding.rates import DownlinkRate, Rate

Allocate = Callable[[Array, Array], Array]  # from a channel and the bandwidths
_FIRST_LENGTH, _SHORTEST, _LONGEST = 0.1, 1e-3, 0.3  # of a step, over the streams' rms amplitude
_GROWTH = 0.4  # the logarithm of what a step's length gains if it goes on as the last one did
_FOLLOWING_UP_TO = 2  # rounds, for which two steps stand: one with the phases, and one after them
_MOST_STEPS, _SETTLED = 60, 1e-4
_FIRST_FLOOR, _FLOOR_DECAY = 0.3, 0.8  # of the mean power: what each stream keeps as phases move
_FIRST_SMOOTHING = 0.5  # of a minimum or maximum in the goal. See `soft_extremes`
_SHARPENING, _LAST_SHARPENING = 0.98, 0.9  # its factor at a search's step, and at one of a whole P1
_AWAY = 1e-3  # of its equal share, what a stream starts with that the sum rate would silence
_HESSIAN_STEP = 1e-6  # of the channel's size
_TINY = 1e-100


class ChannelAscent(Precoding):
    """Its allocation is a record for each sample: the "coefficients", and the next step.

    With a digital precoder they are [subcarrier, user + antenna, stream]. The first rows weigh the
    users' beams, and the others what no user hears. Otherwise they are the diagonal precoders.
    """

    def __init__(self, goal: Penalised, for_sum_rate: Precoding) -> None:
        self.goal = cast(PenalisedChannelGoal, goal)
        self.is_digital = self.climbs_slowly = for_sum_rate.is_digital
        self._for_sum_rate = for_sum_rate
        self._users = goal.system.users
        self._latest: ChannelRate | None = None

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        """Projected gradient ascent on the coefficients, until the predicted gain is small."""
        if last is None:
            records = self._first(channel, bandwidths, self._for_sum_rate.solve)
        else:
            records = self._aimed(channel, last.copy())
        records = self._climbed(channel, records, _MOST_STEPS, _LAST_SHARPENING)
        records["smoothing"] = 0  # from here on, the derivative is the true one
        self._latest = None
        return records

    def initial(self, channel: Array, bandwidths: Array, rounds: int) -> Array:
        is_short = rounds <= _FOLLOWING_UP_TO
        records = self._first(
            channel, bandwidths, self._for_sum_rate.estimate if is_short else None
        )
        return self._climbed(channel, records, rounds)

    def refine(self, channel: Array, bandwidths: Array, last: Array, rounds: int) -> Array:
        if rounds <= _FOLLOWING_UP_TO:
            return self._climbed(channel, self._aimed(channel, _reactivated(_stepped(last))), 1)
        return self._climbed(channel, self._aimed(channel, last.copy()), rounds)

    def estimate(self, channel: Array, bandwidths: Array) -> Array:
        return self.from_powers(channel, equal_powers(channel[..., : self._users, :]), bandwidths)

    def _first(self, channel: Array, bandwidths: Array, for_sum_rate: Allocate | None) -> Array:
        """Equal powers, or those that an allocation `for_sum_rate` has, if they are better.

        Whom to serve is hard to find by steps, and the sum rate's choice is often good.
        """
        records = self._aimed(channel, self.estimate(channel, bandwidths))
        if for_sum_rate is None or not records["is_read"].any():
            return records
        powers = squared(self._sum_rate_precoders(channel, for_sum_rate)).sum(axis=-2)
        powers += _AWAY * (equal_powers(channel[..., : self._users, :]) - powers)
        other = self._aimed(channel, self.from_powers(channel, powers, bandwidths))
        other["floor"] = 0  # or the next step would undo that choice
        return chosen(other["value"] > records["value"], other, records)

    def _climbed(self, channel: Array, records: Array, steps: int, sharpening: float = 1) -> Array:
        """The records after some steps of gradient ascent, in which they are changed."""
        for _ in range(steps):
            if not (is_going := records["predicted_gain"] > _SETTLED).any():
                break
            here = records[is_going]
            here["smoothing"] *= sharpening
            rule = self.for_goal(self.goal.for_samples(is_going))
            trial = rule._aimed(channel[is_going], _stepped(here))
            here["length"] /= 3  # where the step loses, and is undone
            here["predicted_gain"] /= 3
            records[is_going] = chosen(trial["value"] >= here["value"], trial, here)
            self._latest = None
        return records

    def rate(self, channel: Array, allocation: Array, bandwidths: Array) -> Rate:
        latest = self._latest
        if latest and latest.records is allocation and latest.channel is channel:
            return latest
        return ChannelRate(self, channel, allocation)

    def precoders(self, channel: Array, allocation: Array) -> Array:
        if allocation["is_read"].any():
            return self.beamformed(channel, allocation["coefficients"])
        return self._sum_rate_precoders(channel, self._for_sum_rate.solve)

    def from_powers(self, channel: Array, powers: Array, bandwidths: Array) -> Array:
        coefficients = as_diagonal(
            np.sqrt(powers), channel.shape[-1] + self._users * self.is_digital
        )
        return records_of(
            coefficients=coefficients,
            direction=np.zeros_like(coefficients),
            length=np.full_like(powers[:, :, None], _FIRST_LENGTH),
            floor=np.full((len(coefficients), 1, 1, 1), _FIRST_FLOOR),
            smoothing=np.full(len(coefficients), _FIRST_SMOOTHING),
            value=np.zeros(len(coefficients)),
            predicted_gain=np.zeros(len(coefficients)),  # of the next step, relative to the value
            is_read=np.ones(len(coefficients), bool),  # whether the value depends on the precoders
        )

    def with_powers(self, allocation: Array, powers: Array) -> Array:
        records = allocation.copy()
        records["coefficients"] = as_diagonal(np.sqrt(powers), self.goal.system.antennas)
        return records

    def for_goal(self, goal: Penalised) -> "ChannelAscent":
        return ChannelAscent(goal, self._for_sum_rate)

    def beamformed(self, channel: Array, coefficients: Array) -> Array:
        """The precoders, whose power is the coefficients' squared norm. Both may be traced."""
        users = self._users
        if not self.is_digital:
            return coefficients * np.eye(*coefficients.shape[-2:])
        rows = channel[..., :users, :]
        matched = np.conj(np.swapaxes(rows, -1, -2))
        powers = np.swapaxes(_by_stream(coefficients, coefficients), -1, -2)
        ridge = (1 + 1e-12 * _in_all(rows, rows)) * np.eye(users)  # never lost in rounding
        inverse = matched @ np.linalg.inv(powers * (rows @ matched) + ridge)
        beams = inverse / np.sqrt(_by_stream(inverse, inverse) + _TINY)
        rest = coefficients[..., users:, :]
        precoders = beams @ coefficients[..., :users, :] + rest - inverse @ (powers * (rows @ rest))
        return precoders * np.sqrt(
            _in_all(coefficients, coefficients) / (_in_all(precoders, precoders) + _TINY)
        )

    def _sum_rate_precoders(self, channel: Array, allocate: Allocate) -> Array:
        rows = channel[..., : self._users, :]
        return self._for_sum_rate.precoders(rows, allocate(rows, self.goal.system.widths / 1e6))

    def _aimed(self, channel: Array, records: Array) -> Array:
        """Fill in the records' value on this channel, and their next step."""
        rate = self._latest = ChannelRate(self, channel, records)
        coefficients = records["coefficients"]
        is_at_budget = _in_all(coefficients, coefficients) > 1 - 1e-9
        outwards = np.maximum(_in_all(rate.grad_coefficients, coefficients), 0)
        gradient = rate.grad_coefficients - coefficients * is_at_budget * outwards
        slopes = np.sqrt(_by_stream(gradient, gradient))
        direction = gradient / (slopes + _TINY)
        growth = np.exp(_GROWTH * _by_stream(direction, records["direction"]))
        records["direction"] = direction
        records["length"] = np.clip(records["length"] * growth, _SHORTEST, _LONGEST)
        gain = (records["length"] * np.sqrt(_mean_power(coefficients)) * slopes).sum(axis=(1, 2, 3))
        records["predicted_gain"] = gain / (rate.leverages.sum(axis=-1) + _TINY)
        records["value"] = rate.value
        records["is_read"] = rate.reads_precoders
        return records


class ChannelRate(Rate):
    """The goal's value with the coefficients held, and its derivatives by autograd."""

    couples_bands = True

    def __init__(self, rule: ChannelAscent, channel: Array, records: Array) -> None:
        self.channel = channel
        self.records = records
        self.reads_precoders = False
        self._rule = rule

    @property
    def value(self) -> Array:
        return self._traced[0]

    @property
    def sensitivity(self) -> Array:
        return self._traced[1][0]

    @property
    def grad_coefficients(self) -> Array:
        """The direction in which the coefficients raise the value fastest."""
        return self._traced[1][1].conj()

    @property
    def leverages(self) -> Array:
        """[sample, subcarrier]: how much the value depends on each subcarrier's channel."""
        return np.abs(self.sensitivity * self.channel).sum(axis=(-2, -1))

    @property
    def rates(self) -> Array:
        """The value need not be a sum, so the subcarriers share its size by their `leverages`."""
        shares = self.leverages / (self.leverages.sum(axis=-1, keepdims=True) + _TINY)
        return shares * np.abs(self.value)[:, None]

    @property
    def user_rates(self) -> Array:
        system = self._rule.goal.system
        precoders = self._rule.precoders(self.channel, self.records)
        rows = self.channel[..., : system.users, :]
        return DownlinkRate(rows, precoders, system.widths / 1e6).user_rates

    def sensitivity_change(self, channel_change: Array) -> Array:
        """By central differences, so that only the goal's checked first derivative is trusted."""
        lengths = _in_all(self.channel, self.channel) / (
            _in_all(channel_change, channel_change) + _TINY
        )
        step = _HESSIAN_STEP * np.sqrt(lengths) + _TINY
        ahead, behind = (
            ChannelRate(self._rule, self.channel + each * channel_change, self.records).sensitivity
            for each in (step, -step)
        )
        return (ahead - behind) / (2 * step)

    @cached_property
    def _traced(self) -> tuple[Array, Any]:
        return self._rule.goal.differentiated(
            self._values, self.channel, self.records["coefficients"]
        )

    def _values(self, channel: Array, coefficients: Array) -> Array:
        def precoders() -> Array:
            self.reads_precoders = True
            return self._rule.beamformed(channel, coefficients)

        goal = self._rule.goal
        return goal.values(ChannelOutcome(goal, channel, precoders, self.records["smoothing"]))


def _stepped(records: Array) -> Array:
    """New records after the next step, within the budget."""
    records = records.copy()
    coefficients = records["coefficients"]
    coefficients += records["length"] * np.sqrt(_mean_power(coefficients)) * records["direction"]
    coefficients /= np.sqrt(np.maximum(_in_all(coefficients, coefficients), 1))
    return records


def _reactivated(records: Array) -> Array:
    """Lift weak streams to a falling floor, since a silent one cannot shape the phases."""
    coefficients = records["coefficients"]
    sent = _in_all(coefficients, coefficients)
    lacking = np.maximum(
        records["floor"] * _mean_power(coefficients) - _by_stream(coefficients, coefficients), 0
    )
    powers = np.abs(coefficients) ** 2 + lacking * np.eye(*coefficients.shape[-2:])
    coefficients[...] = np.sqrt(powers) * np.exp(1j * np.angle(coefficients))
    coefficients *= np.sqrt(sent / _in_all(coefficients, coefficients))
    records["floor"] *= _FLOOR_DECAY
    records["smoothing"] *= _SHARPENING
    return records


def _mean_power(coefficients: Array) -> Array:
    return _by_stream(coefficients, coefficients).mean(axis=(-3, -1), keepdims=True)


def _by_stream(one: Array, other: Array) -> Array:
    return np.sum(np.real(one * np.conj(other)), axis=-2, keepdims=True)


def _in_all(one: Array, other: Array) -> Array:
    return np.sum(np.real(one * np.conj(other)), axis=(-3, -2, -1), keepdims=True)
