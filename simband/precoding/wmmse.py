"""P1 by weighted MMSE, under one power budget for all subcarriers."""

from functools import partial

import numpy as np

from simband.arrays import Array, adjoint, chosen, diagonal, squared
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


def wmmse_round(channel: Array, link: DownlinkRate) -> Array:
    """Better precoders than those of `link`: new receivers u, new weights, new precoders.

    This is one round of the WMMSE algorithm (Christensen et al., 2008; Shi et al., 2011).
    Letting all receivers share a free gain makes the multiplier of the budget explicit,
    μ = Σ weight·|u|², so no search for it is needed and the rate still never falls.
    """
    total = link.signal + link.interference_and_noise
    receivers = diagonal(link.received) / total
    weights = link.weights * total / link.interference_and_noise
    demands = weights * squared(receivers)
    multiplier = demands.sum(axis=(-2, -1), keepdims=True)
    prices = demands / np.where(multiplier > 0, multiplier, 1)
    _, filters = mmse(np.sqrt(prices)[..., None] * channel)
    gains = np.sqrt(weights) * np.exp(1j * np.angle(receivers))
    return on_budget(adjoint(filters) * gains[..., None, :])


class Wmmse(Precoding):
    """Holds the downlink precoders [..., subcarrier, antenna, user]."""

    revives_streams = False

    def solve(self, channel: Array, widths: Array, last: Array | None = None) -> Array:
        """Climb from several starts, and from zero-forcing too if that is still ahead."""
        best = _climbed(channel, widths, _starts(channel, widths, last), _MAX_ROUNDS)
        nulled = ZeroForcing().precoders(channel, ZeroForcing().solve(channel, widths))
        rates = [self.rate(channel, each, widths).value for each in (best, nulled)]
        if (is_behind := rates[0] < rates[1]).any():
            best = chosen(is_behind, _climbed(channel, widths, [nulled], _MAX_ROUNDS), best)
        return best

    def initial(self, channel: Array, widths: Array, rounds: int) -> Array:
        return _climbed(channel, widths, _starts(channel, widths, None), max(rounds, _LEAST_ROUNDS))

    def refine(self, channel: Array, widths: Array, last: Array, rounds: int) -> Array:
        return _climbed(channel, widths, _starts(channel, widths, last), max(rounds, _LEAST_ROUNDS))

    def estimate(self, channel: Array, widths: Array) -> Array:
        quick = np.array(_quick_answers(ZeroForcing(), _QUICK_ROUNDS, channel, widths))
        best = self.rate(channel, quick, widths).value.argmax(axis=0)
        return quick[best, np.arange(len(channel))]

    def for_goal(self, goal: Penalised) -> Precoding:
        if goal.reads_channel:
            return ChannelAscent(goal, self)
        nulling = ZeroForcing().for_goal(goal) or ZeroForcing()
        starts = partial(_quick_answers, nulling, _LEAST_ROUNDS)
        return GoalAscent(goal, WaterFilling().precoders, starts, is_digital=True)


def _starts(channel: Array, widths: Array, last: Array | None) -> list[Array]:
    """WMMSE never revives a silent stream, so it also starts afresh from two sets of powers."""
    filling = WaterFilling()
    powers = equal_powers(channel), filling.solve(channel, widths)
    return [
        *(filling.precoders(channel, each) for each in powers),
        *([] if last is None else [last]),
    ]


def _climbed(channel: Array, widths: Array, starts: list[Array], rounds: int) -> Array:
    def one_round(channel: Array, precoders: Array) -> tuple[Array, Array]:
        link = DownlinkRate(channel, precoders, widths)
        return link.value, wmmse_round(channel, link)

    return best_of_starts(channel, starts, one_round, rounds, _SETTLED)


def _quick_answers(nulling: Precoding, rounds: int, channel: Array, widths: Array) -> list[Array]:
    """The precoders of water-filling, and of zero-forcing for the goal's weights if it has any."""
    filling = WaterFilling()
    users, antennas = channel.shape[-2:]
    is_quick = users <= antennas and rounds <= _QUICK_ROUNDS
    powers = nulling.initial(channel, widths, 1) if is_quick else nulling.solve(channel, widths)
    return [
        filling.precoders(channel, filling.initial(channel, widths, rounds)),
        nulling.precoders(channel, powers),
    ]
