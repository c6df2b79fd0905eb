"""A solver of your own that learns: `fit` chooses its angle on the training channels."""

import numpy as np

import simband


class TunedSign(simband.Solver):
    label = "Sign ascent, tuned"
    batched = True

    def fit(self, system, channels):
        def mean_rate(angle):
            objective = simband.Objective(system, channels, precoding=self.precoding)
            phases = self.ascend(objective, channels.random_phases(system), angle)
            return objective.allocate(phases).rate.mean()

        return {"angle": max([0.05, 0.1, 0.2, 0.4, 0.8], key=mean_rate)}

    def run(self, objective, phases):
        return self.ascend(objective, phases, self.parameters["angle"])

    def ascend(self, objective, phases, angle):
        for share in np.linspace(1, 0.1, self.stages * self.outer):
            phases = phases + share * angle * np.sign(objective.allocate(phases).gradient())
        return phases
