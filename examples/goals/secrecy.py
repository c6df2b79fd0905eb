"""The secrecy rate: the first users are served, and all others listen in.

The listeners' streams carry artificial noise, which every user hears.
"""

import autograd.numpy as np

import simband


class Secrecy(simband.ChannelGoal):
    unit = "bit/s/Hz"
    served = 2  # users

    def value(self, outcome):
        received = outcome.channel @ outcome.precoders  # [subcarrier, user, stream]
        heard = np.abs(received) ** 2
        total = 1 + np.sum(heard, axis=2, keepdims=True)
        rates = np.log2(total / (total - heard))[:, :, : self.served]
        own = np.diagonal(rates[:, : self.served], axis1=1, axis2=2)
        leaked = np.max(rates[:, self.served :], axis=1)  # to the best listener
        # It is not cut off at 0, where the search would have no slope to follow.
        return np.sum(own - leaked) / len(rates)
