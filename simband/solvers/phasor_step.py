"""The phasor step: turn each phase towards the peak of its own sinusoid, whatever its size."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simband.arrays import TINY, Array, squared, wrap
from simband.objective.point import Point

_FAINTEST = 0.02  # a band weaker than this share of the strongest is lifted no further


class Motion(NamedTuple):
    """The phases Φ and their velocity V, each as [..., layer, atom]."""

    phases: Array
    velocity: Array


class Sinusoids(NamedTuple):
    """The rate is nearly Re(q·e^(jδ)) in each phase's change δ. Each is [..., layer, atom]."""

    gradient: Array
    curvature: Array  # at the peak

    @staticmethod
    def of(q: Array, turn_rates: Array) -> "Sinusoids":
        """From phasors [..., band, layer, atom]. A faster-turning band curves more."""
        return Sinusoids(-q.imag.sum(axis=-3), np.abs((q * turn_rates).sum(axis=-3)))

    @staticmethod
    def at(point: Point, balance: Array | float = 0.0, rate_exponent: float = 0.0) -> "Sinusoids":
        """A balance of 0 gives the rate's own; 1 gives the bands equal weight.

        Left alone, the strongest band shapes the phases before a weak one has earned much power.
        With a `rate_exponent`, a band that carries less of the rate is lifted less.
        """
        q = point.band_phasors
        if np.any(balance) and q.shape[-3] > 1:
            strength = np.sqrt(squared(q).mean(axis=(-2, -1), keepdims=True))
            strongest = np.maximum(strength.max(axis=-3, keepdims=True), TINY)
            rates = point.band_rates[..., None, None]
            rate_fractions = rates / np.maximum(rates.max(axis=-3, keepdims=True), TINY)
            band_weights = rate_fractions**rate_exponent / (strength / strongest + _FAINTEST)
            q = q * band_weights ** np.expand_dims(balance, -1)
        return Sinusoids.of(q, point.turn_rates)

    def damped_curvature(self, damping: Array | float) -> Array:
        """The damping shortens the turns of atoms that are weak beside the rest of their layer."""
        return self.curvature + damping * np.sqrt((self.curvature**2).mean(axis=-1, keepdims=True))

    def towards_peak(self, damping: Array | float) -> Array:
        """About the sine of the angle to the peak: far from it the sinusoid is a poor guide."""
        return np.arctan2(self.gradient, self.damped_curvature(damping))


def looked_ahead(motion: Motion, weights: Mapping[str, Array | float]) -> Array:
    return motion.phases + weights["look_ahead"] * motion.velocity


def phasor_step(motion: Motion, weights: Mapping[str, Array | float], ahead: Sinusoids) -> Motion:
    """MBDU's step from the look-ahead, with the turn towards the peak in place of the gradient."""
    turn = ahead.towards_peak(weights["damping"])
    velocity = weights["momentum"] * motion.velocity + weights["gain"] * turn
    return Motion(wrap(looked_ahead(motion, weights) + velocity), velocity)
