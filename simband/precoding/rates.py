"""The sum rate as a function of the channel, with either powers or precoders held fixed.

Each form gives `rates` [..., subcarrier] and `user_rates` [..., user] in Mbit/s, the `sensitivity`
w with dR = Re Σ w∘dH, and the change of w along a change of H, which backpropagation needs.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from simband.arrays import Array, diagonal, hermitian, identity, squared, transposed
from simband.mmse import gram_inverse, mmse

_LN2 = np.log(2)


class Rate(ABC):
    couples_bands = False  # whether one band's sensitivity may depend on another band's channel

    @property
    @abstractmethod
    def rates(self) -> Array:
        """[..., subcarrier]: the weighted sum over the users."""

    @property
    @abstractmethod
    def user_rates(self) -> Array:
        """[..., user], without weights."""

    @property
    @abstractmethod
    def sensitivity(self) -> Array:
        """The w, in the channel's shape, with d(value) = Re Σ w∘dH."""

    @property
    def value(self) -> Array:
        """[...]: what solvers climb."""
        return self.rates.sum(axis=-1)

    @abstractmethod
    def sensitivity_change(self, channel_change: Array) -> Array:
        """The derivative of w along a change of the channel, for Hessian-vector products."""


class _InverseRate(Rate):
    """A rate that depends on G = a·H only through the diagonal of E = (G·Gᴴ + a constant)⁻¹.

    With dR = −Σ B·dE_kk/(ln 2·d_k) and D = diag(1/d_k), w = (2B/ln 2)·a·conj(E·D·E·G).
    """

    _errors: Array  # E
    filters: Array  # E·G
    _divisors: Array  # d [..., user, 1]
    _divisor_slopes: Array | float  # by E_kk
    _sinr: Array  # [..., subcarrier, user]
    _weights: Array | float = 1.0  # [user]

    def __init__(self, channel: Array, amplitudes: Array, bandwidths: Array) -> None:
        self._bandwidths = bandwidths
        self._amplitudes = amplitudes
        self._links = amplitudes * channel
        self._scale = amplitudes * (bandwidths * (2 / _LN2))[:, None, None]

    @cached_property
    def rates(self) -> Array:
        return self._bandwidths * (self._weights * np.log1p(self._sinr)).sum(axis=-1) / _LN2

    @property
    def user_rates(self) -> Array:
        return self._bandwidths @ np.log1p(self._sinr) / _LN2

    @cached_property
    def sensitivity(self) -> Array:
        return self._scale * (self._errors @ (self.filters / self._divisors)).conj()

    def sensitivity_change(self, channel_change: Array) -> Array:
        errors, filters, divisors = self._errors, self.filters, self._divisors
        passed = errors @ (self._amplitudes * channel_change)
        half = passed @ hermitian(filters)
        errors_change = -half - hermitian(half)
        filters_change = errors_change @ self._links + passed
        divisors_change = diagonal(errors_change).real[..., None] * self._divisor_slopes
        weighted = filters / divisors
        weighted_change = (filters_change - weighted * divisors_change) / divisors
        return self._scale * (errors_change @ weighted + errors @ weighted_change).conj()


class UplinkRate(_InverseRate):
    """Eq. (4): R = Σ B·log₂(1 + p_k·λ_k) = −Σ B·log₂ E_kk, for powers p [..., subcarrier, user].

    Here G = √p·H and E = (I + G·Gᴴ)⁻¹. `weights` [..., 1, user] weigh the users.
    """

    def __init__(
        self, channel: Array, powers: Array, bandwidths: Array, weights: Array | None = None
    ) -> None:
        super().__init__(channel, np.sqrt(powers)[..., None], bandwidths)
        self._errors, self.filters = mmse(self._links)
        self._own_errors = diagonal(self._errors).real
        self._divisors = self._own_errors[..., None]
        self._divisor_slopes = 1.0
        if weights is not None:
            self._weights = weights
            self._divisor_slopes = 1 / np.maximum(weights, 1e-100)[..., None]
            self._divisors = self._divisors * self._divisor_slopes

    @cached_property
    def _sinr(self) -> Array:  # type: ignore[override]
        # 1 − E_kk, written so that it keeps its digits when the SINR is tiny.
        captured = (self.filters * self._links.conj()).real.sum(axis=-1)
        return np.maximum(captured, 0) / self._own_errors

    @cached_property
    def own_slopes(self) -> Array:
        """[..., subcarrier, k]: ∂R_k/∂ln p_k."""
        return self._bandwidths[:, None] / _LN2 * self._sinr / (1 + self._sinr)

    @property
    def cross_slopes(self) -> Array:
        """[..., subcarrier, k, j]: −∂R_k/∂ln p_j, and 0 where j is k."""
        others = squared(self._errors) * (1 - identity(self._errors.shape[-1]))
        return others * (self._bandwidths[:, None] / _LN2 / self._own_errors)[..., None]


class ZeroForcedRate(_InverseRate):
    """R = Σ w_k·B·log₂(1 + p_k/E_kk), for powers p [..., subcarrier, user] and weights w [user].

    Here G is H of the users with power and E = (G·Gᴴ)⁻¹, so the beams follow the channel.
    """

    def __init__(self, channel: Array, powers: Array, bandwidths: Array, weights: Array) -> None:
        served = powers > 0
        self._weights = weights
        super().__init__(channel, served[..., None].astype(float), bandwidths)
        self._errors = gram_inverse(self._links @ hermitian(self._links), served)
        self.filters = self._errors @ self._links
        own = diagonal(self._errors).real
        served_powers = np.where(served, powers, 1)
        self._sinr = powers / own
        self._divisors = (own * (1 + own / served_powers) / weights)[..., None]
        self._divisor_slopes = ((1 + 2 * own / served_powers) / weights)[..., None]


class PrecodedRate(Rate):
    """A rate that depends on H and the precoders W only through what is received, H·W."""

    _precoders: Array

    @property
    @abstractmethod
    def grad_received(self) -> Array:
        """The S with d(value) = Re Σ S∘d(H·W)."""

    @abstractmethod
    def grad_received_change(self, received_change: Array) -> Array:
        """The derivative of S along a change of H·W."""

    @cached_property
    def sensitivity(self) -> Array:
        return self.grad_received @ transposed(self._precoders)

    def sensitivity_change(self, channel_change: Array) -> Array:
        change = self.grad_received_change(channel_change @ self._precoders)
        return change @ transposed(self._precoders)


class DownlinkRate(PrecodedRate):
    """R = Σ B·log₂(1 + SINR_k), for precoders W [..., subcarrier, antenna, user].

    `priorities` [..., 1, user] weigh the users.
    """

    def __init__(
        self, channel: Array, precoders: Array, bandwidths: Array, priorities: Array | float = 1.0
    ) -> None:
        self._precoders = precoders
        self._bandwidths = bandwidths
        self.weights = bandwidths[:, None] * priorities  # [..., subcarrier, user or 1]
        self._others = 1 - identity(channel.shape[-2])
        self.received = channel @ precoders  # [..., user, stream]
        self.strengths = squared(self.received)
        self.signal = diagonal(self.strengths)
        self.interference_and_noise = 1 + (self.strengths * self._others).sum(axis=-1)

    @cached_property
    def rates(self) -> Array:
        nats = np.log1p(self.signal / self.interference_and_noise)
        return (self.weights * nats).sum(axis=-1) / _LN2

    @cached_property
    def user_rates(self) -> Array:
        return self._bandwidths @ np.log1p(self.signal / self.interference_and_noise) / _LN2

    @cached_property
    def grad_received(self) -> Array:
        return self._scaled(self.slopes * self.received)

    def grad_received_change(self, received_change: Array) -> Array:
        strengths_change = 2 * (received_change * self.received.conj()).real
        of_total = strengths_change.sum(axis=-1) / (self.signal + self.interference_and_noise) ** 2
        interference_change = (strengths_change * self._others).sum(axis=-1)
        of_interference = interference_change / self.interference_and_noise**2
        slopes_change = self._others * of_interference[..., None] - of_total[..., None]
        return self._scaled(self.slopes * received_change + slopes_change * self.received)

    @cached_property
    def slopes(self) -> Array:
        """∂ ln(1 + SINR_k) / ∂|h_k·w_j|²."""
        total = self.signal + self.interference_and_noise
        return 1 / total[..., None] - self._others / self.interference_and_noise[..., None]

    def _scaled(self, in_nats: Array) -> Array:
        return self.weights[..., None] * (2 / _LN2) * in_nats.conj()
