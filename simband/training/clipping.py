"""Many gradient steps in a row are chaotic, so one channel's gradient can dwarf all others."""

import numpy as np

from simband.arrays import Array

_WINDOW = 128  # channels


class Clipper:
    """Limits each channel's gradient to twice the running median norm."""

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
