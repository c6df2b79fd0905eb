"""Update rules as users write them. The first two took part in tuning `auto`, and the rest not."""

import autograd.numpy as np

import simband


class Adam(simband.UnfoldedSolver):
    def stage_parameters(self, system):
        return {"step": 0.1, "b1": 0.9, "b2": 0.99}

    def update(self, phases, memory, p, at):
        gradient = at(phases).gradient()
        mean = p["b1"] * memory.get("mean", 0) + (1 - p["b1"]) * gradient
        square = p["b2"] * memory.get("square", 0) + (1 - p["b2"]) * gradient**2
        step = p["step"] * mean / (np.sqrt(square + 1e-30) + 1e-8)
        return phases + step, {"mean": mean, "square": square}


class Network(simband.UnfoldedSolver):
    """Two layers, from the gradient of each of the SIM's layers to its step."""

    def shared_parameters(self, system, rng):
        atoms, width = system.atoms, 64
        return {
            "first": rng.normal(0, atoms**-0.5, (atoms, width)),
            "second": rng.normal(0, 0.1 * width**-0.5, (width, atoms)),
        }

    def update(self, phases, memory, p, at):
        return phases + np.tanh(at(phases).gradient() @ p["first"]) @ p["second"], {}


class Signs(simband.UnfoldedSolver):
    """It assigns to an array, so it has no derivative."""

    def stage_parameters(self, system):
        return {"turn": 0.1, "threshold": 0.3}

    def update(self, phases, memory, p, at):
        gradient = at(phases).gradient()
        turn = p["turn"] * np.sign(gradient)
        size = np.mean(np.abs(gradient), axis=-1, keepdims=True)
        turn[np.abs(gradient) < p["threshold"] * size] = 0
        return phases + turn, {}


class AdaGrad(simband.UnfoldedSolver):
    def stage_parameters(self, system):
        return {"step": 0.3, "power": 0.5}

    def update(self, phases, memory, p, at):
        gradient = at(phases).gradient()
        total = memory.get("total", 1e-12) + gradient**2
        return phases + p["step"] * gradient / total ** p["power"], {"total": total}


class ConjugateGradient(simband.UnfoldedSolver):
    """The direction of Fletcher and Reeves, with a learned length."""

    def stage_parameters(self, system):
        return {"length": 1.0, "share": 0.5}

    def update(self, phases, memory, p, at):
        gradient = at(phases).gradient()
        square = np.sum(gradient**2, axis=(1, 2), keepdims=True) + 1e-30
        beta = p["share"] * square / memory.get("square", square)
        direction = gradient + beta * memory.get("direction", 0)
        size = np.sqrt(np.sum(direction**2, axis=(1, 2), keepdims=True) + 1e-30)
        return phases + p["length"] * direction / size, {"square": square, "direction": direction}
