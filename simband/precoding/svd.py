"""One receiver that decodes all streams jointly: singular vectors, and water-filling over them."""

from functools import cached_property

import numpy as np

from simband.arrays import Array, hermitian
from simband.errors import SettingError
from simband.mmse import mmse
from simband.precoding.precoding import Precoding
from simband.precoding.rates import PrecodedRate, Rate
from simband.precoding.water_filling import water_fill
from simband.system import System


class Svd(Precoding):
    """Its allocation is the precoders [..., subcarrier, antenna, stream]."""

    def check_serves(self, system: System) -> None:
        if system.receiver_layers is None:
            raise SettingError(
                "solver.precoding",
                "'svd' decodes all streams jointly, which separate users cannot do; set "
                "system.receiver_layers (0 for bare antennas), or use wmmse",
            )

    def solve(self, channel: Array, bandwidths: Array, last: Array | None = None) -> Array:
        _, values, right = np.linalg.svd(channel, full_matrices=False)
        beams = hermitian(right) * np.sqrt(water_fill(values**2, bandwidths))[..., None, :]
        return beams @ np.eye(values.shape[-1], channel.shape[-2])  # further streams are silent

    def delivered(self, channel: Array, precoders: Array, bandwidths: Array) -> Rate:
        return JointRate(channel, precoders, bandwidths)


class JointRate(PrecodedRate):
    """R = Σ B·log₂ det(I + H·W·Wᴴ·Hᴴ). Its `user_rates` are the streams', the strongest first."""

    def __init__(self, channel: Array, precoders: Array, bandwidths: Array) -> None:
        self._precoders = precoders
        self._bandwidths = bandwidths / np.log(2)
        self._received = channel @ precoders
        self._errors, self._filters = mmse(self._received)

    @property
    def rates(self) -> Array:
        return self._bandwidths * self._nats.sum(axis=-1)

    @property
    def user_rates(self) -> Array:
        return self._bandwidths @ self._nats

    @cached_property
    def grad_received(self) -> Array:
        return self._scaled(self._filters)

    def grad_received_change(self, received_change: Array) -> Array:
        passed = self._errors @ received_change
        half = passed @ hermitian(self._filters)
        return self._scaled(passed - (half + hermitian(half)) @ self._received)

    @cached_property
    def _nats(self) -> Array:
        return np.log1p(np.linalg.svd(self._received, compute_uv=False) ** 2)

    def _scaled(self, in_nats: Array) -> Array:
        return 2 * self._bandwidths[:, None, None] * in_nats.conj()
