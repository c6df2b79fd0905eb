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

    def allocate(
        self, channel: Array, widths: Array, last: Array | None = None, rounds: int | None = None
    ) -> Array:
        """Climb from several starts and keep the best.

        WMMSE never revives a silent stream. So beside the last precoders it starts afresh from
        equal powers and from water-filling, and from zero-forcing if that is still ahead.
        """
        if rounds == 0:
            quick = np.array(_quick_answers(ZeroForcing(), _QUICK_ROUNDS, channel, widths))
            best = self.rate(channel, quick, widths).value.argmax(axis=0)
            return quick[best, np.arange(len(channel))]
        filling = WaterFilling()
        powers = equal_powers(channel), filling.allocate(channel, widths)
        starts = [filling.precoders(channel, each) for each in powers]
        starts += [] if last is None else [last]

        def one_round(channel: Array, precoders: Array) -> tuple[Array, Array]:
            link = DownlinkRate(channel, precoders, widths)
            return link.value, wmmse_round(channel, link)

        most = _MAX_ROUNDS if rounds is None else max(rounds, _LEAST_ROUNDS)
        best = best_of_starts(channel, starts, one_round, most, _SETTLED)
        if rounds is not None:  # a short climb only follows the last answer
            return best
        nulled = ZeroForcing().precoders(channel, ZeroForcing().allocate(channel, widths))
        rates = [self.rate(channel, each, widths).value for each in (best, nulled)]
        if (is_behind := rates[0] < rates[1]).any():
            climbed = best_of_starts(channel, [nulled], one_round, most, _SETTLED)
            best = chosen(is_behind, climbed, best)
        return best

    def for_goal(self, goal: Penalised) -> Precoding:
        if goal.reads_channel:
            return ChannelAscent(goal, self)
        nulling = ZeroForcing().for_goal(goal) or ZeroForcing()
        starts = partial(_quick_answers, nulling, _LEAST_ROUNDS)
        return GoalAscent(goal, WaterFilling().precoders, starts, is_digital=True)


def _quick_answers(nulling: Precoding, rounds: int, channel: Array, widths: Array) -> list[Array]:
    """The precoders of water-filling, and of zero-forcing for the goal's weights if it has any."""
    filling = WaterFilling()
    users, antennas = channel.shape[-2:]
    nulling_rounds = 1 if users <= antennas and rounds <= _QUICK_ROUNDS else None
    return [
        filling.precoders(channel, filling.allocate(channel, widths, rounds=rounds)),
        nulling.precoders(channel, nulling.allocate(channel, widths, rounds=nulling_rounds)),
    ]
