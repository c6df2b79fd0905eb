"""A joint solver: each stage takes one relaxed round of WMMSE, and one step of the phases."""

import autograd.numpy as np

import simband


class UnfoldedWmmse(simband.JointSolver):
    def stage_parameters(self, system):
        return {"log_step": -1.0, "momentum": 0.5, "relaxation": 1.0}

    def update(self, phases, precoders, memory, parameters, at):
        here = at(phases, precoders)
        h, power, widths = here.channel, here.system.power, here.system.widths[:, None]
        own = np.diagonal(h @ precoders, axis1=-1, axis2=-2)
        total = 1 + np.sum(np.abs(h @ precoders) ** 2, axis=-1)
        gains = widths * own / (total - np.abs(own) ** 2)  # each user's weight times its receiver
        demands = np.real(gains * np.conj(own)) / total
        price = np.sum(demands, axis=(1, 2))[:, None, None, None] / power * np.eye(h.shape[3])
        back = np.conj(np.swapaxes(h, 2, 3))
        new = np.linalg.inv(back @ (demands[..., None] * h) + price) @ (back * gains[:, :, None])
        new = precoders + parameters["relaxation"] * (new - precoders)
        new = new * np.sqrt(power / np.sum(np.abs(new) ** 2, axis=(1, 2, 3), keepdims=True))
        gradient = at(phases, new).gradient()  # the same phases cost no further evaluation
        size = np.abs(gradient) + np.sqrt(np.mean(gradient**2, axis=-1, keepdims=True) + 1e-30)
        step = np.exp(parameters["log_step"]) * gradient / size
        step = step + parameters["momentum"] * memory.get("step", 0)
        return phases + step, new, {"step": step}
