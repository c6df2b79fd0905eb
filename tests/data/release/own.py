"""A user's solver with every member that simband 0.1.0 documents."""

import numpy as np

import simband


class Own(simband.Solver):
    label = "Own"
    batched = True

    def fit(self, system, channels):
        objective = simband.Objective(system, channels.fading)
        slope = objective.at(channels.random_phases(system)).gradient()
        return {"step": 0.1 / np.abs(slope).max()}

    def check_serves(self, system):
        if system.layers > 5:
            raise simband.InputError("at most 5 layers")

    def run(self, objective, phases):
        for _ in range(self.outer * self.stages):
            phases = phases + self.parameters["step"] * objective.allocate(phases).gradient()
        return phases
