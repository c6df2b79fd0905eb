import autograd.numpy as np

import simband


class Rule(simband.UnfoldedSolver):
    label = "My rule"

    def stage_parameters(self, system):
        return {"μ": np.full(system.layers, 0.1)}

    def shared_parameters(self, system, rng):
        return {"weights": np.ones((3, 2))}

    def update(self, phases, memory, parameters, at):
        step = parameters["μ"][:, None] * np.mean(parameters["weights"])
        return phases + step * at(phases).gradient(), {}


class Roots(simband.Goal):
    unit = "√(Mbit/s)"

    def value(self, outcome):
        return np.sum(np.sqrt(outcome.user_rates + 0.01))


def halved(system, channels, solution):
    """Half the rate (Mbit/s)"""
    return solution.rate / 2
