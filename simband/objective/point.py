"""The objective at one set of phases."""

from functools import cached_property
from typing import Any

import numpy as np

from simband.arrays import Array, real_array
from simband.circuit.link import EffectiveChannel
from simband.errors import InputError
from simband.objective.evaluator import Evaluator
from simband.precoding.precoding import Precoding
from simband.precoding.rates import Rate


class Point:
    """The objective and its derivatives at one set of phases, for fixed powers or precoders.

    Each is computed when it is first asked for. In a batch, each has a sample axis in front.

    Attributes
    ----------
    allocation : ndarray
        The powers or precoders that it keeps, in the precoding's own form. `Objective.hold` takes
        it back.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        channel: EffectiveChannel,
        allocation: Array,
        rate: Rate,
        rule: Precoding,
    ) -> None:
        self._evaluator = evaluator
        self._channel = channel
        self._rate = rate
        self.rule = rule  # whose form the allocation has
        self.allocation = allocation

    @property
    def value(self) -> Array:
        """The value that solvers climb. For the goal `sum-rate` it is the sum rate in Mbit/s.

        For another goal it is that goal's value, scaled to the size of a sum rate: for `max-min`,
        the number of users times the worst user's rate. `user_rates.sum()` is always the sum rate.
        """
        return self._evaluator.as_given(self._rate.value)

    @property
    def user_rates(self) -> Array:
        """[user] in Mbit/s."""
        return self._evaluator.as_given(self._rate.user_rates)

    @property
    def band_rates(self) -> Array:
        """[band]: each band's part of the (weighted) sum rate, as the paper's R_L and R_H."""
        sizes = [band.subcarriers for band in self._evaluator.system.bands]
        starts = np.cumsum([0, *sizes[:-1]])
        return self._evaluator.as_given(np.add.reduceat(self._rate.rates, starts, axis=-1))

    @property
    def band_phasors(self) -> Array:
        """q [band, layer, atom]: −Im q is ∂R/∂φ. With ideal cells, Re q is ∂R/∂ln|t|."""
        return self._evaluator.as_given(self._phasors)

    @property
    def band_gradients(self) -> Array:
        """[band, layer, atom] in Mbit/s per radian."""
        return -self.band_phasors.imag

    @property
    def cell_sensitivities(self) -> Array:
        """[band, layer, atom]: q with dR = Re Σ q·d(ln t), whatever the cell is."""
        return self._evaluator.as_given(self._channel.cell_sensitivities(self._adjoint))

    @property
    def turn_rates(self) -> Array:
        """|∂ln t/∂φ| in each band, which broadcasts against `band_phasors`."""
        return self._evaluator.as_given(self._channel.turn_rates)

    def gradient(self, band_weights: Array | None = None) -> Array:
        """[layer, atom] in Mbit/s per radian: ∇R, or Σ weight·∇R_band for weights [band]."""
        return _weighted_sum(self._evaluator.as_given(-self._phasors.imag), band_weights)

    def hessian_product(self, direction: Array, band_weights: Array | None = None) -> Array:
        """[layer, atom]: the change of `gradient(band_weights)` along `direction` [layer, atom]."""
        turn = self._evaluator.by_sample("direction", direction)
        change = self._phasor_change(turn)
        return _weighted_sum(self._evaluator.as_given(-change.imag), band_weights)

    def gradient_pullback(self, cotangent: Array, band_weights: Array) -> Array:
        """Internal: the derivative [layer, atom] of Σ cotangent·`gradient(band_weights)`.

        Where the bands are apart, each one's Hessian is symmetric.
        """
        if self._rate.couples_bands:
            return self.phasor_pullback(cotangent[..., None, :, :] * band_weights[..., None, None])
        return self.hessian_product(cotangent, band_weights)

    def phasor_pullback(self, direction: Array) -> Array:
        """Internal: the derivative [layer, atom] of Re Σ j·direction·`band_phasors`.

        `direction` is complex, as [band, layer, atom]. For cotangents
        u_r and u_i of the phasors' real and imaginary parts, it is −u_i − j·u_r.
        """
        turn = direction if direction.ndim == 4 else direction[np.newaxis]
        change = self._phasor_change(turn)
        return self._evaluator.as_given(-change.imag.sum(axis=1))

    def release(self) -> None:
        """Free the stack's factors, which are most of a point's memory. They return on demand."""
        self._channel.release()

    def _phasor_change(self, direction: Array) -> Array:
        tangent = self._channel.tangent(direction)
        change = self._rate.sensitivity_change(tangent.matrix)
        return self._channel.phasor_change(self._adjoint, tangent, change)

    @cached_property
    def _adjoint(self) -> Any:
        return self._channel.adjoint(self._rate.sensitivity)

    @cached_property
    def _phasors(self) -> Array:
        return self._channel.phasors(self._adjoint)


def _weighted_sum(by_band: Array, weights: Array | None) -> Array:
    if weights is not None:
        weights = real_array("band_weights", weights)
        bands = by_band.shape[-3]
        if weights.shape[-1:] not in ((), (1,), (bands,)) and bands > 1:
            raise InputError(f"'band_weights' has shape {weights.shape}, for {bands} bands")
        by_band = by_band * weights[..., None, None]
    return by_band.sum(axis=-3)
