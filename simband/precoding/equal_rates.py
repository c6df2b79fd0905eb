"""Scaling each user's power until all users have the same rate, which `max-min` needs."""

import numpy as np

from simband.arrays import Array, squared, transposed
from simband.precoding.rates import DownlinkRate
from simband.precoding.shapes import on_budget

_NEWTON_STEPS, _EQUAL = 40, 1e-7
_LONGEST_STEP = 2.0  # in the logarithm of a user's power


def with_equal_rates(channel: Array, precoders: Array, widths: Array) -> Array:
    """The precoders, scaled by Newton's method. A user whom nothing reaches is left out."""
    identity = np.eye(channel.shape[-2])
    for _ in range(_NEWTON_STEPS):
        link = DownlinkRate(channel, precoders, widths)
        reached = link.user_rates > 1e-200
        logarithms = np.log(np.where(reached, link.user_rates, 1))
        highest = np.where(reached, logarithms, -np.inf).max(axis=-1, keepdims=True)
        unequal = (reached & (logarithms < highest - _EQUAL)).any(axis=-1, keepdims=True)
        if not unequal.any():
            break
        # ∂ln R_k/∂ln(power of user j), which is an M-matrix. So the prices are positive.
        total = (link.signal + link.interference_and_noise)[..., None]
        harm = (1 - identity) * link.strengths / link.interference_and_noise[..., None]
        by_subcarrier = (identity - harm) * link.signal[..., None] / total
        slopes = (widths[:, None, None] * by_subcarrier).sum(axis=-3)
        slopes /= np.log(2) * np.exp(logarithms)[..., None]
        inverse = np.linalg.inv(np.where(reached[..., None], slopes + 1e-12 * identity, identity))
        powers = squared(precoders).sum(axis=(-3, -2))
        prices = np.maximum(transposed(inverse) @ powers[..., None], 0)[..., 0] * reached + 1e-300
        level = np.average(logarithms, axis=-1, weights=prices, keepdims=True)
        step = (inverse @ ((level - logarithms) * reached)[..., None])[..., 0] * unequal
        step /= np.maximum(1, np.abs(step).max(axis=-1, keepdims=True) / _LONGEST_STEP)
        precoders = on_budget(precoders * (np.exp(step / 2) * reached)[..., None, None, :])
    return precoders
