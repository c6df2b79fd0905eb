"""Parallel streams between two stacks: fit H to a multiple of a diagonal matrix.

The value is 1 − NMSE, with the best complex multiple on each subcarrier, as in An et al.,
IEEE JSAC 2023. It does not reward a strong channel.
"""

import autograd.numpy as np

import simband


class DiagonalFit(simband.ChannelGoal):
    label = "1 - NMSE"
    diagonal = 1.0  # the wanted amplitudes: one number, or one for each stream

    def value(self, outcome):
        channel = outcome.channel
        wanted = np.eye(*channel.shape[1:]) * np.reshape(self.diagonal, (-1, 1))
        along = np.abs(np.sum(channel * wanted, axis=(1, 2))) ** 2 / np.sum(wanted**2)
        return np.mean(along / np.sum(np.abs(channel) ** 2, axis=(1, 2)))
