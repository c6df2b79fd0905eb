"""Zero-forcing with a limit on each antenna's power, summed over the subcarriers.

All streams get the same power, and it rises until the first antenna reaches its limit. That is
simple, and not the optimum. The option `antenna_power` is the limit in W.
"""

import numpy as np

import simband


class PerAntennaZeroForcing(simband.Precoder):
    def design(self, channel, power, last):
        limit = self.options.get("antenna_power", power / self.system.antennas)
        beams = np.linalg.pinv(channel)  # [sample, subcarrier, antenna, user]
        beams /= np.linalg.norm(beams, axis=2, keepdims=True)
        loads = np.sum(np.abs(beams) ** 2, axis=(1, 3))  # [sample, antenna]
        stream_power = np.minimum(limit / loads.max(axis=1), power / loads.sum(axis=1))
        return beams * np.sqrt(stream_power)[:, None, None, None]
