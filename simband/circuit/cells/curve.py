"""A smooth periodic curve through a cell's states, for solvers to move on."""

import numpy as np

from simband.circuit.arrays import Array, wrap


class Curve:
    """Piecewise cubic in ln t. Its slope at a state is the secant between that state's neighbours.

    Unlike a spline, it does not swing where states crowd together beside a wide gap. And it is
    linear in the data, so it is as smooth over frequency as they are.
    """

    def __init__(self, phases: Array, logarithms: Array) -> None:
        """Rising `phases` [state + 1] and ln t [node, state + 1], with the first state again."""
        widths, rises = np.diff(phases), np.diff(logarithms, axis=1)
        slopes = (rises + np.roll(rises, 1, axis=1)) / (widths + np.roll(widths, 1))
        secants, next_slopes = rises / widths, np.roll(slopes, -1, axis=1)
        cubic = (slopes + next_slopes - 2 * secants) / widths**2
        square = (3 * secants - 2 * slopes - next_slopes) / widths
        self._phases, self._terms = (
            phases[:-1],
            np.array([logarithms[:, :-1], slopes, square, cubic]),
        )

    def logarithm(self, phases: Array, order: int = 0) -> Array:
        onward = wrap(phases - self._phases[0]) + self._phases[0]
        piece = np.searchsorted(self._phases, onward, side="right") - 1
        terms = np.polynomial.polynomial.polyder(self._terms, order)[:, :, piece]
        return np.polynomial.polynomial.polyval(onward - self._phases[piece], terms, tensor=False)
