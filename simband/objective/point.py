"""The objective at one set of phases."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simband.arrays import Array, real_array
from simband.circuit.link import EffectiveChannel
from simband.errors import InputError
from simband.objective.evaluator import Evaluator
from simband.precoding.precoding import Precoding
from simband.precoding.rates import Rate
from simband.system import System


class PointVariables(NamedTuple):
    """The members of a point that training differentiates, or the derivatives by them."""

    value: Array
    band_gradients: Array
    band_phasors: Array
    channel: Array

    @property
    def direction(self) -> Array:
        """Of the derivatives: what `Point.phasor_pullback` takes."""
        return self.band_gradients - 1j * self.band_phasors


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
    def system(self) -> System:
        """The system that is being solved, with its `power` and its subcarriers' `widths`."""
        return self._evaluator.system

    @property
    def channel(self) -> Array:
        """[subcarrier, user, antenna]: H/σ at these phases in 1/√W, as the transmitter knows it."""
        rows = self._channel.matrix[:, :, : self.system.users]
        return self._evaluator.as_given(rows / np.sqrt(self.system.power))

    @property
    def user_channel(self) -> Array:
        """[subcarrier, user, atom]: from the last layer to the users, over σ. It is a constant.

        It is the absolute channel as the transmitter knows it, so `channel` is this times the
        `matrix` of `propagate`. With a receiver, it leads to that receiver's atoms.
        """
        return self._evaluator.as_given(self._evaluator.user_channel)

    @property
    def band_rates(self) -> Array:
        """[band]: each band's part of the (weighted) sum rate, as the paper's R_L and R_H."""
        sizes = [band.subcarriers for band in self.system.bands]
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

    def state_gradient(self) -> Array:
        """Internal: the value's derivative by all that a rule moves. Here that is the phases."""
        return self.gradient()

    def pullback(self, grad_out: "PointVariables", hessian_scale: float) -> Array:
        """Internal: from the derivatives by a batch's variables to that by what a rule moves."""
        grad_phases = grad_out.value[:, None, None] * self.gradient()
        if grad_out.direction.any():
            grad_phases += hessian_scale * self.phasor_pullback(grad_out.direction)
        if grad_out.channel.any():
            sensitivity = np.zeros_like(self._channel.matrix)
            sensitivity[:, :, : self.system.users] = grad_out.channel / np.sqrt(self.system.power)
            grad_phases -= self._channel.phasors(self._channel.adjoint(sensitivity)).imag.sum(
                axis=1
            )
        return grad_phases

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
