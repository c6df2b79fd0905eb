"""A solver of your own that learns: `fit` chooses its angle on the training channels."""

from dataclasses import replace

import numpy as np

import simband


class TunedSign(simband.Solver):
    label = "Sign ascent, tuned"
    batched = True

    def fit(self, system, channels):
        def mean_score(angle):  # `solve` follows this solver's goal, precoding and start
            trial = replace(self, parameters={"angle": angle})
            return simband.solve(system, trial, channels).score.mean()

        return {"angle": max([0.05, 0.1, 0.2, 0.4, 0.8], key=mean_score)}

    def run(self, objective, phases):
        for share in np.linspace(1, 0.1, self.stages * self.outer):
            slope = objective.allocate(phases).gradient()
            phases = phases + share * self.parameters["angle"] * np.sign(slope)
        return phases
