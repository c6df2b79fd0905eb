"""Powers in the dual uplink for any goal, to guide a search that has a digital precoder.

Held precoders confine the phases, since a long step breaks their nulls. With held powers the MMSE
beams follow the phases, and by duality the downlink can deliver the same rates (Viswanath and Tse,
2003).
"""

import numpy as np

from simband.arrays import Array, weighted_mean
from simband.goals.goal import Outcome
from simband.goals.penalised import Penalised
from simband.precoding.goal_ascent import WeightedSum, useful_share, weighted_record
from simband.precoding.goal_step import Rows
from simband.precoding.precoding import Precoding, equal_powers
from simband.precoding.rates import Rate, UplinkRate
from simband.precoding.water_filling import WaterFilling, dual_precoders

_EQUALISING_UPDATES = 2  # in a round, since a soft minimum damps each one heavily
_HARM = 0.5  # the share of a stream's interference that counts, as later phases will null the rest
_SHARPNESS = 20  # of the soft minimum that stands for a goal with equal rates
_LONGEST_STEP = 5.0  # in the logarithm of a user's power


class DualUplink(Precoding):
    """A round scales each stream's power by what it adds to the goal, over what it costs.

    Its allocation is a `weighted_record` with the "powers".
    """

    def __init__(self, goal: Penalised) -> None:
        self.goal = goal
        # So that `rate` need not invert again: the last channel and records, with their rate.
        self._latest: tuple[Array, Array, UplinkRate] | None = None

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        """One round, since a search only ever follows the phases with it."""
        if last is None:
            last = self.estimate(channel, bandwidths)
        return self.refine(channel, bandwidths, last, 1)

    def estimate(self, channel: Array, bandwidths: Array) -> Array:
        """Equal powers."""
        rows = Rows.of(channel, self.goal.system.users).users
        return self.from_powers(channel, equal_powers(rows), bandwidths)

    def refine(self, channel: Array, bandwidths: Array, last: Array, rounds: int) -> Array:
        """One round, however many are asked for."""
        goal = self.goal
        rows = Rows.of(channel, goal.system.users)
        powers = last["powers"]
        if goal.weights is not None:  # there is nothing to differentiate, and nothing to damp
            weights = np.maximum(goal.weights, 0)[None].repeat(len(powers), axis=0)
            powers = _wanted_powers(UplinkRate(rows.users, powers, bandwidths), powers, weights, 0)
            return self._record(channel, powers, bandwidths, weights)
        gains = rows.gains(last["precoders"])
        for _ in range(_EQUALISING_UPDATES if goal.equalises else 1):
            rate = UplinkRate(rows.users, powers, bandwidths)
            power = powers.sum(axis=(1, 2)) * goal.system.power
            outcome = Outcome(rate.user_rates + 1e-200, power, gains)
            powers, weights = self._updated(rate, powers, outcome)
        return self._record(channel, powers, bandwidths, weights)

    def rate(self, channel: Array, allocation: Array, bandwidths: Array) -> Rate:
        if self._latest and self._latest[0] is channel and self._latest[1] is allocation:
            return WeightedSum(self._latest[2], channel, allocation)
        rows = Rows.of(channel, self.goal.system.users).users
        rate = UplinkRate(
            rows, allocation["powers"], bandwidths, allocation["user_weights"][:, None]
        )
        return WeightedSum(rate, channel, allocation)

    def precoders(self, channel: Array, allocation: Array) -> Array:
        return allocation["precoders"]

    def from_powers(self, channel: Array, powers: Array, bandwidths: Array) -> Array:
        precoders = WaterFilling().precoders(Rows.of(channel, self.goal.system.users).users, powers)
        share = useful_share(self.goal, channel, precoders, bandwidths)
        return self._record(channel, share[..., 0] * powers, bandwidths)

    def for_goal(self, goal: Penalised) -> Precoding:
        return DualUplink(goal)

    def _updated(self, rate: UplinkRate, powers: Array, outcome: Outcome) -> tuple[Array, Array]:
        """Better powers, and the weights [sample, user] that the goal will give the users there."""
        rates = outcome.user_rates
        expansion = self.goal.expansion(outcome)
        slopes = expansion.slopes
        highest = np.abs(slopes.user_rates).max(axis=-1, keepdims=True)
        weights = np.maximum(slopes.user_rates, 1e-12 * highest + 1e-100)
        if self.goal.equalises:
            weights = weights * ((rates.min(axis=-1, keepdims=True) / rates) ** _SHARPNESS + 1e-30)
            stiffness = _SHARPNESS / rates  # how fast the logarithm of a weight falls with the rate
        else:
            steps = expansion.steps.user_rates
            stiffness = expansion.bends.user_rates / steps / (steps * weights)

        wanted = _wanted_powers(rate, powers, weights, -slopes.power * self.goal.system.power)

        # A goal that is curved in a user's rate lets that user's power move only a part of the way.
        damping = stiffness * rate.own_slopes.sum(axis=1)
        by_user = powers.sum(axis=1) + 1e-300
        ratios = np.log(wanted.sum(axis=1) / by_user + 1e-300)
        level = weighted_mean(ratios, by_user / (1 + damping) + 1e-300)
        step = np.clip((ratios - level) / (1 + damping), -_LONGEST_STEP, _LONGEST_STEP)
        powers = wanted * (by_user * np.exp(step) / (wanted.sum(axis=1) + 1e-300))[:, None]
        powers *= (wanted.sum(axis=(1, 2)) / (powers.sum(axis=(1, 2)) + 1e-300))[:, None, None]

        logarithms = np.log(weights) - damping * step
        weights = np.exp(logarithms - logarithms.max(axis=-1, keepdims=True))
        size = (slopes.user_rates * rates).sum(axis=-1) / (weights * rates).sum(axis=-1)
        return powers, size[:, None] * weights

    def _record(
        self, channel: Array, powers: Array, bandwidths: Array, weights: Array | None = None
    ) -> Array:
        """The allocation for these powers: the dual precoders, and the goal's slopes there."""
        goal = self.goal
        rows = Rows.of(channel, goal.system.users)
        rate = UplinkRate(
            rows.users, powers, bandwidths, None if weights is None else weights[:, None]
        )
        precoders = dual_precoders(rows.users, powers, rate.filters)
        power = powers.sum(axis=(1, 2)) * goal.system.power
        outcome = Outcome(rate.user_rates, power, rows.gains(precoders))
        if weights is None:
            slopes = goal.expansion(outcome).slopes
        elif goal.targets:
            slopes = goal.expansion(outcome).slopes._replace(user_rates=weights)
        else:
            slopes = Outcome(weights, np.zeros_like(power), np.zeros_like(outcome.target_gains))
        records = weighted_record(precoders, outcome, goal.values(outcome), slopes, powers=powers)
        self._latest = None if weights is None else (channel, records, rate)
        return records


def _wanted_powers(rate: UplinkRate, powers: Array, weights: Array, price: Array | float) -> Array:
    """Each stream's power times its benefit to the weighted sum of the rates, over its cost.

    They use up the budget, unless the `price` that the goal itself pays for power is higher.
    """
    benefit = weights[:, None] * rate.own_slopes + 1e-250
    harm = _HARM * (weights[:, None, None] @ rate.cross_slopes)[:, :, 0]
    total = benefit.sum(axis=(1, 2))
    at_budget = np.maximum(total - harm.sum(axis=(1, 2)), 1e-3 * total)
    wanted = benefit / (harm / (powers + 1e-300) + np.maximum(at_budget, price)[:, None, None])
    spent = wanted.sum(axis=(1, 2))
    return wanted / np.where(price > at_budget, np.maximum(spent, 1), spent + 1e-300)[:, None, None]
