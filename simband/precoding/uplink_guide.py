"""Powers in the dual uplink for any goal, to guide a search that has a digital precoder.

Held precoders confine the phases, since a long step breaks their nulls. With held powers the MMSE
beams follow the phases, and by duality the downlink can deliver the same rates.
"""

from dataclasses import dataclass, replace

import numpy as np

from simband.arrays import Array
from simband.goals.goal import Outcome
from simband.goals.penalised import Penalised
from simband.precoding.goal_ascent import WeightedSum, useful_share, weighted_record
from simband.precoding.goal_step import Design, Rows
from simband.precoding.precoding import Precoding, equal_powers
from simband.precoding.rates import Rate, UplinkRate
from simband.precoding.water_filling import WaterFilling

_UPDATES = 2  # in a round
_HARM = 0.5  # the share of a stream's interference that counts, as later phases will null the rest
_SHARPNESS = 20  # of the soft minimum that stands for a goal with equal rates
_LONGEST_STEP = 5.0  # in the logarithm of a user's power


@dataclass(frozen=True)
class UplinkGuide(Precoding):
    """Each update scales a stream's power by what it adds to the goal, over what it costs.

    Before that, the share `pooled` of the power is spread equally, so that no stream falls silent.
    Its allocation is a `weighted_record` with the "powers".
    """

    goal: Penalised
    pooled: float = 0.0

    def allocate(
        self, channel: Array, widths: Array, last: Array | None = None, rounds: int | None = None
    ) -> Array:
        system = self.goal.system
        rows = Rows.of(channel, system.users).users
        equal = equal_powers(rows)
        if last is None:
            last = self.from_powers(channel, equal, widths)
        powers = last["powers"]
        gains = Design(system, channel, last["precoders"], widths).outcome.target_gains
        for _ in range(_UPDATES * (rounds or 1)):
            share = powers.sum(axis=(1, 2))
            powers = powers + self.pooled * (share[:, None, None] * equal - powers)
            link = UplinkRate(rows, powers, widths)
            outcome = Outcome(link.user_rates + 1e-200, share * system.power, gains)
            powers, weights = self._updated(link, powers, outcome)
        return self._record(channel, powers, widths, weights)

    def rate(self, channel: Array, allocation: Array, widths: Array) -> Rate:
        rows = Rows.of(channel, self.goal.system.users).users
        link = UplinkRate(rows, allocation["powers"], widths, allocation["user_weights"][:, None])
        return WeightedSum(link, channel, allocation)

    def precoders(self, channel: Array, allocation: Array) -> Array:
        return allocation["precoders"]

    def from_powers(self, channel: Array, powers: Array, widths: Array) -> Array:
        precoders = WaterFilling().precoders(Rows.of(channel, self.goal.system.users).users, powers)
        share = useful_share(self.goal, channel, precoders, widths)
        return self._record(channel, share[..., 0] * powers, widths)

    def for_goal(self, goal: Penalised) -> Precoding:
        return replace(self, goal=goal)

    def _updated(self, link: UplinkRate, powers: Array, outcome: Outcome) -> tuple[Array, Array]:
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

        own, others = link.power_slopes
        benefit = weights[:, None] * own + 1e-250
        harm = _HARM * np.einsum("sk,snkj->snj", weights, others)
        total = benefit.sum(axis=(1, 2))
        at_budget = np.maximum(total - harm.sum(axis=(1, 2)), 1e-3 * total)  # the price of power
        to_goal = -slopes.power * self.goal.system.power  # and what the goal itself pays for it
        price = np.maximum(at_budget, to_goal)[:, None, None]
        wanted = benefit / (harm / (powers + 1e-300) + price)
        share = np.where(to_goal > at_budget, np.minimum(wanted.sum(axis=(1, 2)), 1), 1)

        # A goal that is curved in a user's rate lets that user's power move only a part of the way.
        damping = stiffness * own.sum(axis=1)
        by_user = powers.sum(axis=1) + 1e-300
        ratios = np.log(wanted.sum(axis=1) / by_user + 1e-300)
        level = np.average(ratios, axis=-1, weights=by_user / (1 + damping) + 1e-300, keepdims=True)
        step = np.clip((ratios - level) / (1 + damping), -_LONGEST_STEP, _LONGEST_STEP)
        powers = wanted * (by_user * np.exp(step) / (wanted.sum(axis=1) + 1e-300))[:, None]
        powers *= (share / (powers.sum(axis=(1, 2)) + 1e-300))[:, None, None]

        logarithms = np.log(weights) - damping * step
        weights = np.exp(logarithms - logarithms.max(axis=-1, keepdims=True))
        size = (slopes.user_rates * rates).sum(axis=-1) / (weights * rates).sum(axis=-1)
        return powers, size[:, None] * weights

    def _record(
        self, channel: Array, powers: Array, widths: Array, weights: Array | None = None
    ) -> Array:
        system = self.goal.system
        precoders = WaterFilling().precoders(Rows.of(channel, system.users).users, powers)
        design = Design(system, channel, precoders, widths)
        slopes = self.goal.expansion(design.outcome).slopes
        if weights is not None:
            slopes = slopes._replace(user_rates=weights)
        return weighted_record(design, self.goal.values(design.outcome), slopes, powers=powers)
