import numpy as np

import simband


class Ascent(simband.Solver):
    label = "My ascent"

    def fit(self, system, channels):
        return {"share": len(channels) / system.atoms}

    def run(self, objective, phases):
        step = self.options["mu"] * self.parameters.get("share", 1)
        for _ in range(self.stages * self.outer):
            gradient = objective.allocate(phases).gradient()
            phases = phases + step * gradient / np.abs(gradient).max()
        return phases


class Roots(simband.Goal):
    def value(self, outcome):
        return np.sqrt(outcome.user_rates + 0.01).sum()
