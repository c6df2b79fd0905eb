"""The sum rate of users with several antennas, who each decode their own streams jointly.

`system.users` counts the receiving antennas, and each has a stream. Neighbours form one user.
"""

import autograd.numpy as np

import simband


class MultiAntenna(simband.ChannelGoal):
    label = "Jointly decoded sum rate"
    unit = "bit/s/Hz"
    antennas = 2  # of each user

    def value(self, outcome):
        streams = self.system.users
        owners = np.arange(streams) // self.antennas
        is_own = owners[:, None] == owners  # [antenna, stream]
        received = outcome.channel @ outcome.precoders
        parts = received * np.array([np.ones_like(is_own), ~is_own])[:, None]  # all, and unwanted
        covariances = np.eye(streams) + is_own * (parts @ parts.conj().swapaxes(2, 3))  # by user
        total, unwanted = np.mean(np.linalg.slogdet(covariances)[1], axis=1)
        return (total - unwanted) / np.log(2)
