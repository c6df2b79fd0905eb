"""P1 by iterative water-filling in the dual uplink, and the downlink precoders that match it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simband.arrays import Array, chosen, hermitian, identity, squared, transposed
from simband.mmse import mmse, whitened_gains
from simband.precoding.precoding import Precoding, equal_powers, unit_columns
from simband.precoding.rates import UplinkRate

_MAX_ROUNDS = 100
_UNDAMPED_ROUNDS = 30
_SETTLED = 1e-5  # the share of the budget that may still move in a round
_LEAST_GAIN = 1e-250  # keeps the floor of a user with no channel finite


def water_fill(gains: Array, bandwidths: Array, weights: Array | None = None) -> Array:
    """Eq. (7): p = [μ·w·B − 1/λ]⁺ for gains λ [..., subcarrier, user], with Σ p = 1.

    The paper has neither the users' `weights` w nor the `bandwidths` B.
    """
    subcarriers, users = gains.shape[-2:]
    bandwidths = (
        bandwidths.repeat(users) if weights is None else np.outer(bandwidths, weights).ravel()
    )
    floors = 1 / (np.maximum(gains, _LEAST_GAIN).reshape(-1, subcarriers * users) * bandwidths)
    floors -= floors.min(axis=1, keepdims=True)  # or a tiny budget would be lost in rounding
    sorted_widths = bandwidths[floors.argsort(axis=1)]
    # The level if just the n lowest floors were under water. The lowest of these is the true one.
    volumes = 1 + (np.sort(floors, axis=1) * sorted_widths).cumsum(axis=1)
    level = (volumes / sorted_widths.cumsum(axis=1)).min(axis=1, keepdims=True)
    return (np.maximum(level - floors, 0) * bandwidths).reshape(gains.shape)


def gains_of(channel: Array) -> Callable[[Array], Array]:
    """The map from powers to gains λ. For two users it is a ratio of a few real numbers."""
    if channel.shape[-2] != 2:
        return lambda powers: whitened_gains(channel, powers)
    strengths = squared(channel).sum(axis=-1)
    # The Gram determinant by Lagrange's identity, which stays exact for parallel users.
    products = channel[..., 0, :, None] * channel[..., 1, None, :]
    determinant = squared(products - transposed(products)).sum(axis=(-2, -1))[..., None] / 2

    def gains(powers: Array) -> Array:
        other = powers[..., ::-1]
        return (strengths + other * determinant) / (1 + other * strengths[..., ::-1])

    return gains


@dataclass(frozen=True)
class WaterFilling(Precoding):
    """Holds the powers [..., subcarrier, user]. `literal` leaves B out, as the paper does."""

    literal: bool = False

    def from_powers(self, channel: Array, powers: Array, bandwidths: Array) -> Array:
        return powers

    def rate(self, channel: Array, allocation: Array, bandwidths: Array) -> UplinkRate:
        return UplinkRate(channel, allocation, bandwidths)

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        """Iterate until the powers settle. Where they do not, keep the best round."""
        start = equal_powers(channel) if last is None else last
        history, is_moving = self._iterated(channel, bandwidths, start, _MAX_ROUNDS)
        best = history[-1]
        if not is_moving.any():
            return best
        gains_at = gains_of(channel)
        best_rate = np.where(is_moving, -np.inf, np.inf)
        for powers in history:
            nats = np.log1p(powers * gains_at(powers))
            rate = (bandwidths[:, None] * nats).sum(axis=(-2, -1), keepdims=True)
            best = np.where(rate > best_rate, powers, best)
            best_rate = np.maximum(rate, best_rate)
        return best

    def initial(self, channel: Array, bandwidths: Array, rounds: int) -> Array:
        return self.refine(channel, bandwidths, equal_powers(channel), rounds)

    def refine(self, channel: Array, bandwidths: Array, last: Array, rounds: int) -> Array:
        return self._iterated(channel, bandwidths, last, rounds)[0][-1]

    def _iterated(
        self, channel: Array, bandwidths: Array, powers: Array, rounds: int
    ) -> tuple[list[Array], Array]:
        """The powers before and after each round, and the channels that have not settled.

        A round fills water over all users' gains at once (Jindal et al., 2005).
        """
        gains_at = gains_of(channel)
        fill_widths = np.ones_like(bandwidths) if self.literal else bandwidths
        is_moving = np.ones((*channel.shape[:-3], 1, 1), bool)
        history = [powers]
        while is_moving.any() and len(history) <= rounds:
            step = water_fill(gains_at(powers), fill_widths) - powers
            damping = 1 if len(history) <= _UNDAMPED_ROUNDS else 1 / channel.shape[-2]
            # A settled channel stays put, so that it does not depend on its batch.
            powers = powers + step * (is_moving * damping)
            is_moving &= np.abs(step).sum(axis=(-2, -1), keepdims=True) > _SETTLED
            history.append(powers)
        return history, is_moving

    def final_allocation(self, channel: Array, bandwidths: Array, last: Array | None) -> Array:
        """Drop users greedily on each subcarrier while the rate rises, and fill again.

        Water-filling ignores the interference that a user causes, and so serves too many at once.
        A search cannot drop them, since a user without power has no gradient.
        """
        powers = self.solve(channel, bandwidths, last)
        if self.literal:
            return powers
        # With many users the powers do not settle, and then equal ones are the better start.
        is_overloaded = channel.shape[-2] > channel.shape[-1]
        for start in [powers, equal_powers(channel)] if is_overloaded else [powers]:
            fewer = _with_users_dropped(channel, start)
            refilled = self.solve(channel * (fewer > 0)[..., None], bandwidths, fewer)
            old, new = (UplinkRate(channel, each, bandwidths).value for each in (powers, refilled))
            powers = chosen(new > old, refilled, powers)
        return powers

    def final_estimate(self, channel: Array, bandwidths: Array) -> Array:
        return self.final_allocation(channel, bandwidths, None)

    def precoders(self, channel: Array, allocation: Array) -> Array:
        _, filters = mmse(np.sqrt(allocation)[..., None] * channel)
        return dual_precoders(channel, allocation, filters)


def _with_users_dropped(channel: Array, powers: Array) -> Array:
    """The powers after users have left each subcarrier one by one, while its rate rose.

    The others share the power of a user who leaves.
    """

    def nats(powers: Array) -> Array:
        return np.log1p(powers * whitened_gains(channel, powers)).sum(axis=-1, keepdims=True)

    users = powers.shape[-1]
    total = powers.sum(axis=-1, keepdims=True)
    highest = nats(powers)
    for _ in range(users - 1):
        before = powers
        for others in 1 - identity(users):
            left = (before * others).sum(axis=-1, keepdims=True)
            trial = before * others * total / np.where(left > 0, left, np.inf)
            rate = np.where(left < before.sum(axis=-1, keepdims=True), nats(trial), -np.inf)
            powers = np.where(rate > highest, trial, powers)
            highest = np.maximum(rate, highest)
        if np.array_equal(powers, before):
            break
    return powers


def dual_precoders(channel: Array, uplink_powers: Array, filters: Array) -> Array:
    """Eq. (8): beams along C_k⁻¹·h_kᴴ, with the powers that give each user its uplink SINR.

    The uplink's MMSE `filters` [..., user, antenna] have those directions. The powers follow
    from uplink-downlink duality (Viswanath and Tse, 2003; Schubert and Boche, 2004).
    """
    beams = unit_columns(hermitian(filters))
    is_own = identity(uplink_powers.shape[-1])
    leaks = squared(channel @ beams) * (1 - is_own)  # [..., user, beam]
    # Duality, as q_k·(1 + Σ_j p_j·leak_jk) − p_k·Σ_j leak_kj·q_j = p_k.
    crossed = uplink_powers[..., None] * leaks
    own = (1 + crossed.sum(axis=-2)) * (1 + 1e-14)  # never singular, however large the leaks
    powers = np.linalg.solve(is_own * own[..., None] - crossed, uplink_powers[..., None])[..., 0]
    powers = np.maximum(powers, 0)
    spent = powers.sum(axis=-1, keepdims=True)
    powers *= uplink_powers.sum(axis=-1, keepdims=True) / np.where(spent > 0, spent, 1)
    return beams * np.sqrt(powers)[..., None, :]
