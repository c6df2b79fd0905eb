"""Hybrid beamforming on a bare array. The option `rf_chains` is by default the number of users."""

import numpy as np

import simband


class Hybrid(simband.Precoder):
    def design(self, channel, power, last):
        samples, _, users, antennas = channel.shape
        chains = self.options.get("rf_chains", users)
        if not users <= chains <= antennas:
            raise simband.InputError("rf_chains must lie between the users and the antennas")
        # All subcarriers share the phase shifters, which follow the strongest common directions.
        rows = channel / np.linalg.norm(channel, axis=-1, keepdims=True)
        directions = np.linalg.svd(rows.reshape(samples, -1, antennas))[2][:, None, :chains]
        analog = np.exp(-1j * np.angle(directions)).swapaxes(2, 3)  # [sample, 1, antenna, chain]
        # The digital part is zero-forcing within what the shifters span, with water-filling.
        basis = np.linalg.qr(analog)[0]
        beams = basis @ np.linalg.pinv(channel @ basis)
        floors = np.sum(np.abs(beams) ** 2, axis=2, keepdims=True)  # 1 over each stream's gain
        rising = np.sort(floors.reshape(samples, -1))
        level = np.min((power + rising.cumsum(1)) / np.arange(1, rising.shape[1] + 1), axis=1)
        return beams * np.sqrt(np.maximum(level[:, None, None, None] / floors - 1, 0))
