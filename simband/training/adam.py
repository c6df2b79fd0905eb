"""Adam (Kingma and Ba, 2015), climbing, with guards against gradients that mislead it."""

import numpy as np

from simband.arrays import Array

_FIRST_DECAY = 0.9
_SECOND_DECAY = 0.999
_EPSILON = 1e-8
_WINDOW = 128  # channels, over which the median norm is taken


class Adam:
    def __init__(self, values: Array) -> None:
        self.values = values
        self._mean = np.zeros_like(values)
        self._square = np.zeros_like(values)
        self._steps = 0

    def climb(self, gradient: Array, learning_rate: float) -> None:
        self._steps += 1
        self._mean += (1 - _FIRST_DECAY) * (gradient - self._mean)
        self._square += (1 - _SECOND_DECAY) * (gradient**2 - self._square)
        mean = self._mean / (1 - _FIRST_DECAY**self._steps)
        square = self._square / (1 - _SECOND_DECAY**self._steps)
        self.values = self.values + learning_rate * mean / (np.sqrt(square) + _EPSILON)


class Clipper:
    """Limits each channel's gradient to twice the running median norm.

    Many gradient steps in a row are chaotic, so one channel's gradient can dwarf all others.
    """

    def __init__(self) -> None:
        self._norms: list[Array] = []

    def clipped_mean(self, gradients: Array) -> Array:
        """The mean over samples of [sample, block, value], each block clipped on its own.

        The result is in units of the limit. So even an outlier among the first channels, when the
        median means little, cannot blow up Adam's moments, and the unit of the rate drops out.
        """
        norms = np.hypot.reduce(gradients, axis=-1, initial=0)  # squares could overflow
        self._norms = [*self._norms, *norms][-_WINDOW:]
        divisor = np.maximum(norms, 2 * np.median(self._norms, axis=0))
        return (gradients / np.where(divisor > 0, divisor, 1)[..., None]).mean(axis=0)
