"""A black-box network from the users' channel to the phases. One stage is all that it needs."""

import autograd.numpy as np

import simband


class BlackBox(simband.UnfoldedSolver):
    label = "Black-box network"

    def shared_parameters(self, system, rng):
        inputs, hidden = 2 * system.subcarriers * system.users * system.atoms, 64
        return {
            "first": rng.normal(0, inputs**-0.5, (inputs, hidden)),
            "last": np.zeros((hidden, system.layers * system.atoms)),
            "bias": rng.uniform(0, 2 * np.pi, system.layers * system.atoms),
        }

    def update(self, phases, memory, parameters, at):
        channel = at(phases).user_channel  # [sample, subcarrier, user, atom]
        channel = channel / np.sqrt(np.mean(np.abs(channel) ** 2, axis=-1, keepdims=True))
        features = np.reshape(np.stack([channel.real, channel.imag], -1), (len(channel), -1))
        hidden = np.tanh(features @ parameters["first"])
        return np.reshape(hidden @ parameters["last"] + parameters["bias"], phases.shape), {}
