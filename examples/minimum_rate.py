"""A goal of your own: the sum rate, with a minimum rate for each user.

Name it as `solver.goal: minimum_rate.py:MinimumRate`, with the precoding `wmmse` or `none`.
"""

import numpy as np

import simband


class MinimumRate(simband.Goal):
    minimum = 2.0  # Mbit/s for each user
    penalty = 50.0  # for each squared Mbit/s that a user lacks; a square keeps the value smooth

    def value(self, outcome):
        lacking = np.maximum(self.minimum - outcome.user_rates, 0)
        return outcome.user_rates.sum() - self.penalty * np.sum(lacking**2)
