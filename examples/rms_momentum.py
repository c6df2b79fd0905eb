"""Your own unfolded solver. Try: simband train --method examples/rms_momentum.py:RmsMomentum"""

import autograd.numpy as np

import simband


class RmsMomentum(simband.UnfoldedSolver):
    label = "Unfolded RMS momentum"

    def stage_parameters(self, system):
        return {"log_step": -1.0, "momentum": 0.5}  # the first values; each stage learns its own

    def update(self, phases, memory, parameters, at):
        gradient = at(phases).gradient()
        size = np.abs(gradient) + np.sqrt(np.mean(gradient**2, axis=-1, keepdims=True) + 1e-30)
        velocity = parameters["momentum"] * memory.get("velocity", 0)
        velocity = velocity + np.exp(parameters["log_step"]) * gradient / size
        return phases + velocity, {"velocity": velocity}
