"""P1 for the worst user's total rate.

In turn, each user's precoders are scaled until all rates are equal, and a round of WMMSE reshapes
them, with the multipliers of those equalities as the users' priorities. P2 holds the priorities
too: the weighted sum rate then has the value and the gradient of K times the worst user's rate.
"""

from dataclasses import dataclass

import numpy as np

from simband.arrays import Array, squared, transposed
from simband.precoding.multistart import best_of_starts
from simband.precoding.precoding import Precoding
from simband.precoding.rates import DownlinkRate
from simband.precoding.water_filling import WaterFilling, equal_powers
from simband.precoding.wmmse import as_diagonal, on_budget, wmmse_round

_MAX_ROUNDS, _SETTLED = 200, 1e-5
_NEWTON_STEPS, _EQUAL = 40, 1e-7
_LONGEST_STEP = 2.0  # in the logarithm of a user's power
_AWAY = 1e-3  # of its power, what a user starts with on the others' subcarriers


@dataclass(frozen=True)
class MaxMin(Precoding):
    """Holds [..., subcarrier, antenna + 1, user]: the precoders, over a row of priorities."""

    is_digital: bool = True

    def allocate(
        self, channel: Array, widths: Array, last: Array | None = None, rounds: int | None = None
    ) -> Array:
        starts = [] if last is None else [self.precoders(channel, last)]
        if not (rounds and starts):
            starts += self._fresh_starts(channel)

        def one_round(channel: Array, precoders: Array) -> tuple[Array, Array]:
            precoders, priorities = _equalised(channel, precoders, widths)
            link = DownlinkRate(channel, precoders, widths, priorities)
            return link.rates.sum(axis=-1), wmmse_round(channel, link, self.is_digital)

        best = best_of_starts(channel, starts, one_round, rounds or _MAX_ROUNDS, _SETTLED)
        precoders, priorities = _equalised(channel, best, widths)
        row = np.broadcast_to(priorities, channel.shape[:-1])[..., None, :]
        return np.concatenate([precoders, row], axis=-2)

    def rate(self, channel: Array, allocation: Array, widths: Array) -> DownlinkRate:
        return DownlinkRate(
            channel, allocation[..., :-1, :], widths, allocation[..., :1, -1, :].real
        )

    def precoders(self, channel: Array, allocation: Array) -> Array:
        return allocation[..., :-1, :]

    def _fresh_starts(self, channel: Array) -> list[Array]:
        """All users on all subcarriers; and, against strong interference, users in turns."""
        subcarriers, users, antennas = channel.shape[-3:]
        powers = [equal_powers(channel)]
        if subcarriers > 1:
            turns = min(subcarriers, users)
            is_own = np.arange(subcarriers)[:, None] % turns == np.arange(users) % turns
            powers.append(powers[0] * np.where(is_own, turns, _AWAY))
        if self.is_digital:
            return [on_budget(WaterFilling().precoders(channel, each)) for each in powers]
        return [on_budget(as_diagonal(np.sqrt(each), antennas)) for each in powers]


def _equalised(channel: Array, precoders: Array, widths: Array) -> tuple[Array, Array]:
    """The precoders scaled to equal rates by Newton's method, and priorities [..., 1, user].

    A user whom nothing reaches is left out, so that the others are still served.
    """
    identity = np.eye(channel.shape[-2])
    for steps_left in reversed(range(_NEWTON_STEPS)):
        link = DownlinkRate(channel, precoders, widths)
        rates, powers = link.user_rates, squared(precoders).sum(axis=(-3, -2))
        reached = rates > 1e-200
        rates = np.where(reached, rates, 1)
        # ∂ln R_k/∂ln(power of user j), which is an M-matrix. So the priorities are positive.
        total = (link.signal + link.interference_and_noise)[..., None]
        harm = (1 - identity) * link.strengths / link.interference_and_noise[..., None]
        by_subcarrier = (identity - harm) * link.signal[..., None] / total
        slopes = (widths[:, None, None] * by_subcarrier).sum(axis=-3) / (
            np.log(2) * rates[..., None]
        )
        slopes = np.where(reached[..., None], slopes + 1e-12 * identity, identity)
        prices = np.linalg.solve(transposed(slopes), powers[..., None])[..., 0]
        prices = np.maximum(prices, 0) * reached + 1e-300
        level = (prices * np.log(rates)).sum(axis=-1, keepdims=True) / prices.sum(
            axis=-1, keepdims=True
        )
        shortfall = (level - np.log(rates)) * reached
        unequal = np.abs(shortfall).max(axis=-1, keepdims=True) > _EQUAL
        if not (steps_left and unequal.any()):
            break
        step = np.linalg.solve(slopes, shortfall[..., None])[..., 0] * unequal
        step /= np.maximum(1, np.abs(step).max(axis=-1, keepdims=True) / _LONGEST_STEP)
        precoders = on_budget(precoders * (np.exp(step / 2) * reached)[..., None, None, :])
    priorities = prices / rates
    return precoders, (priorities / priorities.mean(axis=-1, keepdims=True))[..., None, :]
