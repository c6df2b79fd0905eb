"""P1 by zero-forcing: choose the users of each subcarrier, and water-fill over them."""

import itertools
from dataclasses import dataclass

import numpy as np

from simband.arrays import Array, diagonal, hermitian, squared
from simband.goals.penalised import Penalised
from simband.mmse import gram_inverse
from simband.precoding.precoding import Precoding, unit_columns
from simband.precoding.rates import ZeroForcedRate
from simband.precoding.water_filling import water_fill

_ALL_GROUPS_UP_TO = 5  # users; more are added one at a time
_ROUNDS = 3
_LEAST_WEIGHT = 1e-30  # water-filling divides by it


@dataclass(frozen=True, eq=False)
class ZeroForcing(Precoding):
    """Holds the powers [..., subcarrier, user]. A user without power is not nulled either."""

    weights: Array | None = None  # [user], for a weighted sum rate

    def for_goal(self, goal: Penalised) -> Precoding | None:
        weights = goal.weights
        return None if weights is None else ZeroForcing(np.maximum(weights, _LEAST_WEIGHT))

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        return self._alternated(channel, bandwidths, last, _ROUNDS)

    def initial(self, channel: Array, bandwidths: Array, rounds: int) -> Array:
        return self._alternated(channel, bandwidths, None, rounds)

    def refine(self, channel: Array, bandwidths: Array, last: Array, rounds: int) -> Array:
        return self._alternated(channel, bandwidths, last, rounds)

    def _alternated(
        self, channel: Array, bandwidths: Array, last: Array | None, rounds: int
    ) -> Array:
        """In turn: the best users for each subcarrier's power, and the best powers for those."""
        gram = channel @ hermitian(channel)
        subcarriers, _, antennas = channel.shape[-3:]
        shares = np.full(channel.shape[:-2], 1 / subcarriers) if last is None else last.sum(axis=-1)
        for _ in range(min(rounds, subcarriers)):
            # A subcarrier without power still needs a user to win some with.
            gains = _best_gains(gram, np.maximum(shares, 1e-9), antennas, self.weights)
            powers = water_fill(gains, bandwidths, self.weights) * (gains > 0)
            shares = powers.sum(axis=-1)
        return powers

    def rate(self, channel: Array, allocation: Array, bandwidths: Array) -> ZeroForcedRate:
        weights = np.ones(1) if self.weights is None else self.weights
        return ZeroForcedRate(channel, allocation, bandwidths, weights)

    def precoders(self, channel: Array, allocation: Array) -> Array:
        served = unit_columns(hermitian(channel * (allocation > 0)[..., None]))
        return unit_columns(hermitian(np.linalg.pinv(served))) * np.sqrt(allocation)[..., None, :]


def _best_gains(gram: Array, shares: Array, antennas: int, weights: Array | None) -> Array:
    """[..., subcarrier, user]: the gains in the best group that is found, and 0 outside it."""
    users = gram.shape[-1]
    if users <= _ALL_GROUPS_UP_TO:
        groups = np.array(list(itertools.product([False, True], repeat=users)))[1:]
        groups = groups[groups.sum(axis=1) <= antennas]
        candidates = groups / diagonal(gram_inverse(gram[..., None, :, :], groups)).real
        return _taken(candidates, _best_group(candidates, shares, weights))
    return _greedy_gains(gram, shares, min(users, antennas), weights)


def _greedy_gains(gram: Array, shares: Array, most: int, weights: Array | None) -> Array:
    """Add the user who raises the rate most, while any does. Each step is an update of rank 1.

    This is the greedy selection of Dimić and Sidiropoulos (2005).
    """
    identity = np.eye(gram.shape[-1])
    strengths = np.maximum(diagonal(gram).real, 1e-100)
    # Each user's channel is Σ parts[user, member]·(the member's channel), and a rest.
    parts = np.zeros_like(gram)
    rest = gram + 1e-13 * strengths[..., None] * identity
    costs = np.zeros(strengths.shape)  # the diagonal of the members' inverse, which is 1/gain
    for _ in range(most):
        left = np.maximum(diagonal(rest).real, 1e-13 * strengths)[..., None]
        # [..., newcomer, user]. A member's row is the group as it is.
        joined = costs[..., None, :] + (costs == 0)[..., None] * (squared(parts) + identity) / left
        best = _best_group(_gains_at(joined), shares, weights)
        grows = ~np.take_along_axis(costs > 0, best[..., None], axis=-1)
        if not grows.any():
            break
        own_rest = _taken(rest, best)
        costs = _taken(joined, best)
        overlaps = (grows * own_rest.conj() / _taken(left, best))[..., None]
        parts = parts + overlaps * (identity[best] - _taken(parts, best))[..., None, :]
        rest = rest - overlaps * own_rest[..., None, :]
    return _gains_at(costs)


def _gains_at(costs: Array) -> Array:
    return (costs > 0) / np.where(costs > 0, costs, 1)


def _best_group(gains: Array, shares: Array, weights: Array | None) -> Array:
    """[...]: the index of the group with the highest rate, among `gains` [..., group, user]."""
    scaled = (gains * shares[..., None, None])[..., None, :]
    rates = np.log1p(scaled * water_fill(scaled, np.ones(1), weights))
    return (rates if weights is None else weights * rates).sum(axis=(-2, -1)).argmax(axis=-1)


def _taken(rows: Array, index: Array) -> Array:
    return np.take_along_axis(rows, index[..., None, None], axis=-2)[..., 0, :]
