"""A solver of your own. Try: simband sweep --config examples/my_study.yaml"""

import numpy as np

import simband


class SignAscent(simband.Solver):
    """Turn every phase uphill by the same angle, which shrinks as the budget runs out."""

    label = "Sign ascent"

    def run(self, objective, phases):
        angles = np.geomspace(0.8, 0.05, self.outer * self.stages)
        for block in angles.reshape(self.outer, self.stages):
            objective.allocate(phases)  # P1: new powers for the phases so far
            for angle in block:
                phases = phases + angle * np.sign(objective.at(phases).gradient())
        return phases
