"""MBDU with one step for all bands. Beside MBDU, it shows what a step for each band earns."""

import autograd.numpy as np

import simband


class OneStepMbdu(simband.Mbdu):
    label = "MBDU, one step for all bands"

    def update(self, phases, memory, parameters, at):
        steps = parameters["band_steps"]
        shared = np.mean(steps) * np.ones_like(steps)
        return super().update(phases, memory, parameters | {"band_steps": shared}, at)
