"""A smooth periodic curve through a cell's states, for solvers to move on."""

import numpy as np

from simband.arrays import Array, wrap
from simband.circuit.cells.states import States


class Curve:
    """Piecewise cubic in ln t. A state that is not on the curve is passed at its own phase alone.

    The phase's slope at a state is the secant between that state's neighbours, so it does not
    swing where states crowd together beside a wide gap. The loss stays between that of two states.
    """

    def __init__(self, phases: Array, on_curve: Array, states: States, every_state: Array) -> None:
        """Rising `phases` and their ln t [node, state + 1], with the first state again at the end.

        `every_state` is ln t [node, state] of all the `states`.
        """
        widths, rises = np.diff(phases), np.diff(on_curve, axis=1)
        secants = rises / widths
        turning = (rises + np.roll(rises, 1, axis=1)).imag / (widths + np.roll(widths, 1))
        slopes = _harmonic_mean(secants.real, np.roll(secants.real, 1, axis=1)) + 1j * turning
        next_slopes = np.roll(slopes, -1, axis=1)
        cubic = (slopes + next_slopes - 2 * secants) / widths**2
        square = (3 * secants - 2 * slopes - next_slopes) / widths
        self._phases = phases[:-1]
        # For ln t and its two derivatives, the polynomial's coefficients from the highest down.
        self._terms = (
            (cubic, square, slopes, on_curve[:, :-1]),
            (3 * cubic, 2 * square, slopes),
            (6 * cubic, 2 * square),
        )
        self._states, self._every_state = states, every_state

    def logarithm(self, phases: Array, order: int = 0) -> Array:
        onward = wrap(phases - self._phases[0]) + self._phases[0]
        piece = np.searchsorted(self._phases, onward, side="right") - 1
        offset, (highest, *others) = onward - self._phases[piece], self._terms[order]
        values = highest.take(piece, axis=1)
        for term in others:
            values = values * offset + term.take(piece, axis=1)
        if order or len(self._phases) == len(self._states.useful):
            return values
        named = self._states.named_by(phases)
        return np.where(named >= 0, self._every_state[:, named], values)


def _harmonic_mean(one: Array, other: Array) -> Array:
    """It is 0 at a peak. With it as the slope, a cubic never overshoots (Fritsch and Butland)."""
    agree = one * other > 0
    return agree * 2 * one * other / np.where(agree, one + other, 1)
