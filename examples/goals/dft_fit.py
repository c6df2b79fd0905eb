"""Computing in the waves: fit the stack to the 2-D DFT of the antennas' grid.

The last layer's atoms are the outputs, so a larger layer gives a zero-padded transform. The value
is 1 − NMSE, with the best complex multiple on each subcarrier.
"""

import autograd.numpy as np
from scipy.linalg import dft

import simband


class DftFit(simband.ChannelGoal):
    label = "1 - NMSE of the DFT"

    def value(self, outcome):
        system = self.system
        down = dft(system.rows)[:, : system.antenna_rows]
        across = dft(system.columns)[:, : system.antennas // system.antenna_rows]
        target = np.kron(down, across)  # [atom, antenna], whose entries have the size 1
        along = np.abs(np.sum(outcome.stack * target.conj(), axis=(1, 2))) ** 2 / target.size
        return np.mean(along / np.sum(np.abs(outcome.stack) ** 2, axis=(1, 2)))
