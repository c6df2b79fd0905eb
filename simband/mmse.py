"""The regularised inverse behind every rate and precoder here."""

import numpy as np

from simband.arrays import Array, diagonal, hermitian, identity, squared

_SAFE_SNR = 1e7  # above it, forming I + G·Gᴴ rounds too much of the I away
_SIGNS = np.array([[1, -1], [-1, 1]])


def mmse(links: Array) -> tuple[Array, Array]:
    """For G [..., user, antenna]: the error covariance E = (I + G·Gᴴ)⁻¹, and the filters E·G."""
    gram = links @ hermitian(links)
    if gram.real.max(initial=0) <= _SAFE_SNR:
        errors = _inverse(gram + identity(gram.shape[-1]))
        return errors, errors @ links
    highest = diagonal(gram).real.max(axis=-1)
    strong = (highest > _SAFE_SNR) & np.isfinite(highest)
    gram[strong] = 0
    errors = _inverse(gram + identity(gram.shape[-1]))
    filters = errors @ links
    left, values, right = singular_values(links[strong])
    users = left.shape[-1]
    rank = values.shape[-1]
    errors[strong] = (left * _shrinkage(values, users)[..., None, :]) @ hermitian(left)
    shrunk = values / (1 + values**2)
    filters[strong] = (left[..., :rank] * shrunk[..., None, :]) @ right[..., :rank, :]
    return errors, filters


def whitened_gains(channel: Array, powers: Array) -> Array:
    """λ_k = h_k·C_k⁻¹·h_kᴴ [..., user], with C_k = I + Σ_{j≠k} p_j·h_jᴴ·h_j of Eq. (3).

    With C the sum over all users, λ_k = h_k·C⁻¹·h_kᴴ / E_kk, which holds at p_k = 0 too.
    """
    users, antennas = channel.shape[-2:]
    links = np.sqrt(powers)[..., None] * channel
    covariance = hermitian(links) @ links
    if not (diagonal(covariance).real > _SAFE_SNR / 1000).any():  # this error grows as SNR²
        whitened = channel @ _inverse(covariance + identity(antennas))
        seen = (whitened * channel.conj()).real.sum(axis=-1)
        return seen / (1 - powers * seen)
    left, values, right = singular_values(np.nan_to_num(links, posinf=0, neginf=0))
    seen = squared(channel @ hermitian(right)) @ _shrinkage(values, antennas)[..., None]
    errors = squared(left) @ _shrinkage(values, users)[..., None]
    return (seen / errors)[..., 0]


def gram_inverse(gram: Array, served: Array) -> Array:
    """The inverse of the `served` users' part of H·Hᴴ, with the identity for the others.

    Users that cannot be told apart get a huge entry in place of an error.
    """
    lengths = np.where(served, np.sqrt(np.maximum(diagonal(gram).real, 1e-100)), 1.0)
    scale = (served / lengths)[..., :, None] * (served / lengths)[..., None, :]
    ridge = identity(gram.shape[-1]) * np.where(served, 1e-13, 1)[..., None]
    inverse = _inverse(gram * scale + ridge)
    return inverse / (lengths[..., :, None] * lengths[..., None, :])


def singular_values(links: Array) -> tuple[Array, Array, Array]:
    """The full SVD, with the values that are only rounding set to 0."""
    left, values, right = np.linalg.svd(links)
    return left, np.where(values > 1e-15 * values[..., :1], values, 0), right


def _shrinkage(values: Array, size: int) -> Array:
    shrinkage = np.ones((*values.shape[:-1], size))
    shrinkage[..., : values.shape[-1]] /= 1 + values**2
    return shrinkage


def _inverse(matrices: Array) -> Array:
    """The inverse of positive definite matrices. For many 2×2 ones, a formula beats LAPACK."""
    if matrices.shape[-1] != 2 or matrices.size < 128:
        return np.linalg.inv(matrices)
    determinant = (matrices[..., 0, 0] * matrices[..., 1, 1]).real - squared(matrices[..., 0, 1])
    adjugate = matrices[..., ::-1, ::-1].swapaxes(-1, -2) * _SIGNS
    return adjugate / determinant[..., None, None]
