"""The secrecy rate: the first users are served, and all others are eavesdroppers.

The eavesdroppers' streams carry artificial noise, which every user hears.
"""

import autograd.numpy as np

import simband


class Secrecy(simband.ChannelGoal):
    label = "Secrecy rate"
    unit = "bit/s/Hz"
    served = 2  # users

    def value(self, outcome):
        if self.system.users <= self.served:
            raise simband.InputError("no eavesdropper is left; set system.users above `served`")
        heard = np.abs(outcome.channel @ outcome.precoders) ** 2  # [subcarrier, user, stream]
        total = 1 + np.sum(heard, axis=2, keepdims=True)
        rates = np.log2(total / (total - heard))[:, :, : self.served]
        own = np.diagonal(rates[:, : self.served], axis1=1, axis2=2)
        leaked = np.max(rates[:, self.served :], axis=1)  # to the best eavesdropper
        # It is not cut off at 0, where the search would have no slope to follow.
        return np.sum(own - leaked) / len(rates)
