"""P1 by zero-forcing: choose the users of each subcarrier, and water-fill over them."""

import itertools

import numpy as np

from simband.circuit.arrays import Array, adjoint, diagonal
from simband.link.mmse import gram_inverse
from simband.link.precoding import Precoding
from simband.link.rates import ZeroForcedRate
from simband.link.water_filling import unit_columns, water_fill

_ALL_GROUPS_UP_TO = 5  # users; more are added one at a time
_ROUNDS = 3


class ZeroForcing(Precoding):
    """Holds the powers [..., subcarrier, user]. A user without power is not nulled either."""

    def allocate(
        self, channel: Array, widths: Array, last: Array | None = None, rounds: int | None = None
    ) -> Array:
        """In turn: the best users for each subcarrier's power, and the best powers for those."""
        gram, (subcarriers, _, antennas) = channel @ adjoint(channel), channel.shape[-3:]
        shares = np.full(channel.shape[:-2], 1 / subcarriers) if last is None else last.sum(axis=-1)
        for _ in range(min(rounds or _ROUNDS, subcarriers)):
            # A subcarrier without power still needs a user to win some with.
            gains = _best_gains(gram, np.maximum(shares, 1e-9), antennas)
            powers = water_fill(gains, widths) * (gains > 0)
            shares = powers.sum(axis=-1)
        return powers

    def rate(self, channel: Array, held: Array, widths: Array) -> ZeroForcedRate:
        return ZeroForcedRate(channel, held, widths)

    def precoders(self, channel: Array, held: Array) -> Array:
        served = unit_columns(adjoint(channel * (held > 0)[..., None]))
        return unit_columns(adjoint(np.linalg.pinv(served))) * np.sqrt(held)[..., None, :]


def _best_gains(gram: Array, shares: Array, antennas: int) -> Array:
    """[..., subcarrier, user]: the gains in the best group that is found, and 0 outside it."""
    users = gram.shape[-1]
    if users <= _ALL_GROUPS_UP_TO:
        groups = np.array(list(itertools.product([False, True], repeat=users)))[1:]
        return _best_of(gram, shares, groups[groups.sum(axis=1) <= antennas])
    gains = np.zeros(gram.shape[:-1])
    for _ in range(min(users, antennas)):
        # Adding a member leaves the group as it is, so it grows only where that pays.
        gains = _best_of(gram, shares, (gains > 0)[..., None, :] | np.eye(users, dtype=bool))
    return gains


def _best_of(gram: Array, shares: Array, groups: Array) -> Array:
    """The gains of the best among `groups` [..., group, user]."""
    gains = groups / diagonal(gram_inverse(gram[..., None, :, :], groups)).real
    scaled = (gains * shares[..., None, None])[..., None, :]
    rates = np.log1p(scaled * water_fill(scaled, np.ones(1))).sum(axis=(-2, -1))
    best = rates.argmax(axis=-1)[..., None, None]
    return np.take_along_axis(gains, best, axis=-2)[..., 0, :]
