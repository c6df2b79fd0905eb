"""P1 by weighted MMSE, under one power budget for all subcarriers."""

from functools import partial

import numpy as np

from simband.arrays import Array, chosen, diagonal, hermitian, squared
from simband.goals.penalised import Penalised
from simband.mmse import mmse
from simband.precoding.channel_ascent import ChannelAscent
from simband.precoding.goal_ascent import GoalAscent
from simband.precoding.precoding import Precoding, best_of_starts, equal_powers, on_budget
from simband.precoding.rates import DownlinkRate
from simband.precoding.water_filling import WaterFilling
from simband.precoding.zero_forcing import ZeroForcing

_LEAST_ROUNDS = 10  # a round of WMMSE does far less than one of water-filling
_QUICK_ROUNDS = 3
_MAX_ROUNDS = 200
_SETTLED = 1e-5  # the relative gain of a round


def wmmse_round(channel: Array, rate: DownlinkRate) -> Array:
    """Better precoders than those of `rate`: new receivers u, new weights, new precoders.

    This is one round of the WMMSE algorithm (Christensen et al., 2008; Shi et al., 2011).
    Letting all receivers share a free gain makes the multiplier of the budget explicit,
    μ = Σ weight·|u|², so no search for it is needed and the rate still never falls.
    """
    total = rate.signal + rate.interference_and_noise
    receivers = diagonal(rate.received) / total
    weights = rate.weights * total / rate.interference_and_noise
    demands = weights * squared(receivers)
    multiplier = demands.sum(axis=(-2, -1), keepdims=True)
    prices = demands / np.where(multiplier > 0, multiplier, 1)
    _, filters = mmse(np.sqrt(prices)[..., None] * channel)
    gains = np.sqrt(weights) * np.exp(1j * np.angle(receivers))
    return on_budget(hermitian(filters) * gains[..., None, :])


class Wmmse(Precoding):
    """Holds the downlink precoders [..., subcarrier, antenna, user]."""

    reactivates_streams = False

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        """Climb from several starts, and from zero-forcing too if that is still ahead."""
        best = _climbed(channel, bandwidths, _starts(channel, bandwidths, last), _MAX_ROUNDS)
        nulled = ZeroForcing().precoders(channel, ZeroForcing().solve(channel, bandwidths))
        rates = [self.rate(channel, each, bandwidths).value for each in (best, nulled)]
        if (is_behind := rates[0] < rates[1]).any():
            best = chosen(is_behind, _climbed(channel, bandwidths, [nulled], _MAX_ROUNDS), best)
        return best

    def initial(self, channel: Array, bandwidths: Array, rounds: int) -> Array:
        starts = _starts(channel, bandwidths, None)
        return _climbed(channel, bandwidths, starts, max(rounds, _LEAST_ROUNDS))

    def refine(self, channel: Array, bandwidths: Array, last: Array, rounds: int) -> Array:
        starts = _starts(channel, bandwidths, last)
        return _climbed(channel, bandwidths, starts, max(rounds, _LEAST_ROUNDS))

    def estimate(self, channel: Array, bandwidths: Array) -> Array:
        quick = np.array(_quick_answers(ZeroForcing(), _QUICK_ROUNDS, channel, bandwidths))
        best = self.rate(channel, quick, bandwidths).value.argmax(axis=0)
        return quick[best, np.arange(len(channel))]

    def for_goal(self, goal: Penalised) -> Precoding:
        if goal.reads_channel:
            return ChannelAscent(goal, self)
        nulling = ZeroForcing().for_goal(goal) or ZeroForcing()
        starts = partial(_quick_answers, nulling, _LEAST_ROUNDS)
        return GoalAscent(goal, WaterFilling().precoders, starts, is_digital=True)


def _starts(channel: Array, bandwidths: Array, last: Array | None) -> list[Array]:
    """WMMSE never reactivates a silent stream, so it also starts afresh from two sets of powers."""
    filling = WaterFilling()
    powers = equal_powers(channel), filling.solve(channel, bandwidths)
    return [
        *(filling.precoders(channel, each) for each in powers),
        *([] if last is None else [last]),
    ]


def _climbed(channel: Array, bandwidths: Array, starts: list[Array], rounds: int) -> Array:
    def one_round(channel: Array, precoders: Array) -> tuple[Array, Array]:
        rate = DownlinkRate(channel, precoders, bandwidths)
        return rate.value, wmmse_round(channel, rate)

    return best_of_starts(channel, starts, one_round, rounds, _SETTLED)


def _quick_answers(
    nulling: Precoding, rounds: int, channel: Array, bandwidths: Array
) -> list[Array]:
    """The precoders of water-filling, and of zero-forcing for the goal's weights if it has any."""
    filling = WaterFilling()
    users, antennas = channel.shape[-2:]
    is_quick = users <= antennas and rounds <= _QUICK_ROUNDS
    powers = (
        nulling.initial(channel, bandwidths, 1) if is_quick else nulling.solve(channel, bandwidths)
    )
    return [
        filling.precoders(channel, filling.initial(channel, bandwidths, rounds)),
        nulling.precoders(channel, powers),
    ]
