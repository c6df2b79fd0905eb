"""Adam (Kingma and Ba, 2015), climbing."""

import numpy as np

from simband.arrays import Array


class Adam:
    _FIRST_DECAY, _SECOND_DECAY, _EPSILON = 0.9, 0.999, 1e-8

    def __init__(self, values: Array) -> None:
        self.values = values
        self._mean, self._square = np.zeros_like(values), np.zeros_like(values)
        self._steps = 0

    def climb(self, gradient: Array, learning_rate: float) -> None:
        self._steps += 1
        self._mean += (1 - self._FIRST_DECAY) * (gradient - self._mean)
        self._square += (1 - self._SECOND_DECAY) * (gradient**2 - self._square)
        mean = self._mean / (1 - self._FIRST_DECAY**self._steps)
        square = self._square / (1 - self._SECOND_DECAY**self._steps)
        self.values = self.values + learning_rate * mean / (np.sqrt(square) + self._EPSILON)
