"""The sum rate as a function of the channel, with either powers or precoders held fixed.

Each form gives `rates` [..., subcarrier] in Mbit/s, the `sensitivity` w with dR = Re Σ w∘dH,
and the change of w along a change of H, which backpropagation needs.
"""

from functools import cached_property
from typing import Protocol

import numpy as np

from simband.circuit.arrays import Array, adjoint, diagonal, squared, transposed
from simband.link.mmse import mmse

_LN2 = np.log(2)


class Rate(Protocol):
    @property
    def rates(self) -> Array: ...
    @property
    def sensitivity(self) -> Array: ...
    def sensitivity_change(self, channel_change: Array) -> Array: ...


class UplinkRate:
    """R = Σ B·log₂(1 + p_k·λ_k) = −Σ B·log₂ E_kk, for powers p [..., subcarrier, user].

    With G = √p·H, E = (I + G·Gᴴ)⁻¹ and D = diag(1/E_kk), w = (2B/ln 2)·√p·conj(E·D·E·G).
    """

    def __init__(self, channel: Array, powers: Array, widths: Array) -> None:
        self._widths = widths
        self._amplitudes = np.sqrt(powers)[..., None]
        self._links = self._amplitudes * channel
        self._errors, self._filters = mmse(self._links)
        self._own_errors = diagonal(self._errors).real[..., None]
        self._scale = self._amplitudes * (widths * (2 / _LN2))[:, None, None]

    @cached_property
    def rates(self) -> Array:
        # 1 − E_kk, written so that it keeps its digits when the SINR is tiny.
        captured = (self._filters * self._links.conj()).real.sum(axis=-1)
        sinr = np.maximum(captured, 0) / self._own_errors[..., 0]
        return self._widths * np.log1p(sinr).sum(axis=-1) / _LN2

    @cached_property
    def sensitivity(self) -> Array:
        return self._scale * (self._errors @ (self._filters / self._own_errors)).conj()

    def sensitivity_change(self, channel_change: Array) -> Array:
        errors, filters, own = self._errors, self._filters, self._own_errors
        passed = errors @ (self._amplitudes * channel_change)
        half = passed @ adjoint(filters)
        errors_change = -half - adjoint(half)
        filters_change = errors_change @ self._links + passed
        own_change = diagonal(errors_change).real[..., None]
        weighted = filters / own
        weighted_change = (filters_change - weighted * own_change) / own
        return self._scale * (errors_change @ weighted + errors @ weighted_change).conj()


class DownlinkRate:
    """R = Σ B·log₂(1 + SINR_k), for precoders W [..., subcarrier, antenna, user]."""

    def __init__(self, channel: Array, precoders: Array, widths: Array) -> None:
        self._precoders, self._widths = precoders, widths
        self._others = 1 - np.eye(channel.shape[-2])
        self.received = channel @ precoders  # [..., user, stream]
        strengths = squared(self.received)
        self.signal = diagonal(strengths)
        self.disturbance = 1 + (strengths * self._others).sum(axis=-1)

    @cached_property
    def rates(self) -> Array:
        return self._widths * np.log1p(self.signal / self.disturbance).sum(axis=-1) / _LN2

    @cached_property
    def sensitivity(self) -> Array:
        return self._to_channel(self._slopes * self.received)

    def sensitivity_change(self, channel_change: Array) -> Array:
        change = channel_change @ self._precoders
        strengths_change = 2 * (change * self.received.conj()).real
        of_total = strengths_change.sum(axis=-1) / (self.signal + self.disturbance) ** 2
        of_disturbance = (strengths_change * self._others).sum(axis=-1) / self.disturbance**2
        slopes_change = self._others * of_disturbance[..., None] - of_total[..., None]
        return self._to_channel(self._slopes * change + slopes_change * self.received)

    @cached_property
    def _slopes(self) -> Array:
        """∂ ln(1 + SINR_k) / ∂|h_k·w_j|²."""
        total = self.signal + self.disturbance
        return 1 / total[..., None] - self._others / self.disturbance[..., None]

    def _to_channel(self, by_stream: Array) -> Array:
        scale = (self._widths * (2 / _LN2))[:, None, None]
        return scale * (by_stream.conj() @ transposed(self._precoders))
