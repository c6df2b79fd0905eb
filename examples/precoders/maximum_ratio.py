"""Maximum-ratio precoding. Name it as `solver.precoding: maximum_ratio.py:MaximumRatio`."""

import numpy as np

import simband


class MaximumRatio(simband.Precoder):
    def design(self, channel, power, last):
        beams = np.conj(np.swapaxes(channel, -1, -2))  # [sample, subcarrier, antenna, user]
        return beams * np.sqrt(power / np.sum(np.abs(beams) ** 2, axis=(1, 2, 3), keepdims=True))
