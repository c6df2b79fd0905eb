"""The phasor step: turn each phase towards the peak of its own sinusoid, whatever its size."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simband.arrays import TINY, Array, squared, wrap
from simband.objective.point import Point

_FAINTEST = 0.02  # a band weaker than this share of the strongest is lifted no further


class State(NamedTuple):
    """The phases Φ and their velocity V, each as [..., layer, atom]."""

    phases: Array
    velocity: Array


class Sinusoids(NamedTuple):
    """The rate is nearly Re(q·e^(jδ)) in each phase's change δ. Each is [..., layer, atom]."""

    slope: Array
    bend: Array  # the curvature at the peak

    @staticmethod
    def of(q: Array, turn_rates: Array) -> "Sinusoids":
        """From phasors [..., band, layer, atom]. A band whose phase turns faster bends more."""
        return Sinusoids(-q.imag.sum(axis=-3), np.abs((q * turn_rates).sum(axis=-3)))

    @staticmethod
    def at(point: Point, balance: Array | float = 0.0, by_merit: float = 0.0) -> "Sinusoids":
        """A balance of 0 gives the rate's own; 1 gives the bands equal say.

        Left alone, the strongest band shapes the phases before a weak one has earned much power.
        `by_merit` lifts a band the less, the less of the rate it carries.
        """
        q = point.band_phasors
        if np.any(balance) and q.shape[-3] > 1:
            strength = np.sqrt(squared(q).mean(axis=(-2, -1), keepdims=True))
            strongest = np.maximum(strength.max(axis=-3, keepdims=True), TINY)
            rates = point.band_rates[..., None, None]
            merit = rates / np.maximum(rates.max(axis=-3, keepdims=True), TINY)
            say = merit**by_merit / (strength / strongest + _FAINTEST)
            q = q * say ** np.expand_dims(balance, -1)
        return Sinusoids.of(q, point.turn_rates)

    def damped_bend(self, damping: Array | float) -> Array:
        """The damping shortens the turns of atoms that are weak beside the rest of their layer."""
        return self.bend + damping * np.sqrt((self.bend**2).mean(axis=-1, keepdims=True))

    def towards_peak(self, damping: Array | float) -> Array:
        """About the sine of the angle to the peak: far from it the sinusoid is a poor guide."""
        return np.arctan2(self.slope, self.damped_bend(damping))


def looked_ahead(state: State, weights: Mapping[str, Array | float]) -> Array:
    return state.phases + weights["look_ahead"] * state.velocity


def phasor_step(state: State, weights: Mapping[str, Array | float], ahead: Sinusoids) -> State:
    """MBDU's step from the look-ahead, with the turn towards the peak in place of the gradient."""
    turn = ahead.towards_peak(weights["damping"])
    velocity = weights["momentum"] * state.velocity + weights["gain"] * turn
    return State(wrap(looked_ahead(state, weights) + velocity), velocity)
