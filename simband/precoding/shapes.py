"""Small operations on precoders [..., subcarrier, antenna, user]."""

import numpy as np

from simband.arrays import Array, diagonal, squared


def as_diagonal(amplitudes: Array, antennas: int) -> Array:
    """Precoders with which antenna k sends only user k's stream."""
    return amplitudes[..., None, :] * np.eye(antennas, amplitudes.shape[-1], dtype=complex)


def on_budget(precoders: Array) -> Array:
    largest = np.abs(precoders).max(axis=(-3, -2, -1), keepdims=True)
    precoders = precoders / np.maximum(largest, np.finfo(float).tiny)  # or squares could underflow
    spent = squared(precoders).sum(axis=(-3, -2, -1), keepdims=True)
    return precoders / np.sqrt(np.where(spent > 0, spent, 1))


def back_off(channel: Array, snr: float | None) -> Array:
    """[...]: the share of the power at which antenna k gives user k at most this mean SNR."""
    subcarriers, users = channel.shape[-3:-1]
    mean = squared(diagonal(channel)).mean(axis=(-2, -1)) / (subcarriers * users)
    return np.ones_like(mean) if snr is None else snr / np.maximum(mean, snr)
