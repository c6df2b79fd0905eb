"""Sensing and communication: match a beam pattern over the grid of `system.targets`.

The sum rate is traded against the squared error from the best multiple of the wanted pattern.
"""

import autograd.numpy as np

import simband


class BeamPattern(simband.ChannelGoal):
    label = "Sum rate minus the pattern's error"
    unit = "Mbit/s"
    beams = (-30, 30)  # azimuths in degrees
    width = 20  # of each beam, in degrees
    price = 20.0  # Mbit/s, for an error as large as the pattern itself

    def value(self, outcome):
        azimuths = np.array([target.azimuth for target in self.system.targets])
        wanted = np.any(np.abs(azimuths[:, None] - self.beams) <= self.width / 2, axis=1)
        gains = outcome.target_gains
        error = 1 - np.dot(gains, 1.0 * wanted) ** 2 / (np.sum(wanted) * np.dot(gains, gains))
        return np.sum(outcome.user_rates) - self.price * error
