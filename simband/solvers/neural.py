"""A learned solver: each atom turns towards its own best phase, as a small network advises.

It uses only public names, so a copy of this file is a solver of your own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import simband

_WIDTH = 32  # of the network's two hidden layers
_STATE = 4  # values that the network keeps for each atom
_INPUTS = 15 + _STATE
_OUTPUTS = 3 + _STATE  # on the gain, the turn and the momentum, and then the new state
_ADVICE = 0.3  # the scale of those three, which slows their learning
# A gradient that is cut every few stages rewards greed. So the network acts only in the last
# stages, and those before them explore. The prepared start needs less exploring.
_BUDGETS, _NETWORK_STAGES = (6, 12, 30), (3, 4, 8)
_NETWORK_STAGES_IF_PREPARED = 12
_FAINTEST = 4e-4  # a band with less than this share of the phasors' power is lifted no further
_TINY = 1e-150  # keeps a silent layer from dividing by 0


class Neural(simband.UnfoldedSolver):
    """Phasor steps that a small trained network adjusts. Made for few evaluations."""

    label = "Neural"
    preferred_start = "prepared"
    learns_start = True
    keeps_memory = True
    allocates_each_stage = True
    never_below_start = True
    fixed_parameters = ("network_stages",)

    @property
    def exploring_stages(self) -> int:
        budget = self.outer * self.stages
        first = round(np.interp(budget, _BUDGETS, _NETWORK_STAGES))
        if self.starts_prepared:
            first = _NETWORK_STAGES_IF_PREPARED
        return max(0, budget - int(self.parameters.get("network_stages", first)))

    @property
    def recipe(self) -> dict[str, Any]:
        return {
            "learning_rate": 1e-2,
            "decay": "linear",
            "backprop": "full",
            "cut_every": 3 if self.outer * self.stages <= 6 else 4,
            "hessian_scale": 0.7,
        }

    def stage_parameters(self, system: simband.System) -> dict[str, Any]:
        return {
            "log_gain": 0.0,
            "log_damping": np.log(0.05),
            "momentum": 0.5,
            "look_ahead": 0.5,
            "balance": 1.0,
            "bias": np.zeros(_WIDTH),
        }

    def shared_parameters(self, system: simband.System, rng: np.random.Generator) -> dict[str, Any]:
        """No shape depends on the system, so one model runs on any."""
        return {
            "first_weights": rng.normal(0, _INPUTS**-0.5, (_INPUTS, _WIDTH)),
            "second_weights": rng.normal(0, _WIDTH**-0.5, (_WIDTH, _WIDTH)),
            "layer_weights": rng.normal(0, _WIDTH**-0.5 / 2, (_WIDTH, _WIDTH)),
            "last_weights": np.zeros((_WIDTH, _OUTPUTS)),  # so untrained it takes the plain step
            "network_stages": self.outer * self.stages - self.exploring_stages,
        }

    def update(
        self, phases: Any, memory: dict[str, Any], parameters: Any, at: Callable[[Any], Any]
    ) -> tuple[Any, dict[str, Any]]:
        """All arrays but the phases are [sample, layer, atom, feature]."""
        budget = self.outer * self.stages
        memory = memory or _first_memory(phases.shape, budget)
        longest_turn, heat = _annealing(budget, memory["stages_left"])
        phases = phases + parameters["look_ahead"] * memory["velocity"][..., 0]
        point = at(phases)
        phasors = _balanced(point.band_phasors, heat, parameters["balance"])
        size = np.abs(phasors)
        layer_size = np.sqrt((size * size).mean(axis=2, keepdims=True) + _TINY)
        # The damping shortens the turns of atoms that are weak beside the rest of their layer.
        damped = phasors / (size + np.exp(parameters["log_damping"]) * layer_size)
        seen = np.concatenate([damped.imag, damped.real], axis=-1)

        advice = np.zeros((*phases.shape, _OUTPUTS))
        if memory["stages_left"] <= parameters["network_stages"]:
            features = [
                seen,
                memory["seen"],
                np.log(size / layer_size + 0.05),
                memory["velocity"],
                np.cos(phases[..., None] - np.array([0, np.pi / 2])),
                _place_and_time(phases.shape, memory["stages_left"]),
                memory["state"],
            ]
            advice = _ADVICE * _network(np.concatenate(features, axis=-1), parameters)

        # The layers of a deep stack would overshoot together, and so would cells that turn fast.
        caution = max(1, phases.shape[1] / 2) ** 0.6 * np.maximum(point.turn_rates.mean(axis=1), 1)
        turn = advice[..., 1:2] - np.exp(parameters["log_gain"] + advice[..., :1]) * seen[..., :1]
        momentum = parameters["momentum"] + advice[..., 2:3]
        velocity = momentum * memory["velocity"] + longest_turn / caution[..., None] * turn
        return phases + velocity[..., 0], {
            "stages_left": memory["stages_left"] - 1,
            "velocity": velocity,
            "seen": seen,
            "state": np.tanh(advice[..., 3:] / _ADVICE),
        }


def _annealing(budget: int, stages_left: int) -> tuple[float, float]:
    """The untrained rule's longest turn in radians, and a heat that falls from 1 towards 0.

    A longer search starts with longer turns, and cools more slowly.
    """
    heat = min(1, stages_left / max(9, 0.8 * budget))
    return float(np.interp(budget, (12, 30), (0.6, 0.8)) * heat**0.7), heat


def _first_memory(shape: tuple[int, ...], stages: int) -> dict[str, Any]:
    return {
        "stages_left": stages,
        "velocity": np.zeros((*shape, 1)),
        "seen": np.zeros((*shape, 4)),
        "state": np.zeros((*shape, _STATE)),
    }


def _balanced(band_phasors: Any, heat: float, balance: Any) -> Any:
    """Two sums over the bands: one that lifts the weak bands, and the plain one.

    Left alone, the strongest band shapes the phases before a weak one has earned much power.
    """
    by_band = band_phasors[..., None]
    power = (np.abs(by_band) ** 2).mean(axis=(2, 3), keepdims=True) + _TINY
    power = power + _FAINTEST * power.sum(axis=1, keepdims=True)
    return (by_band * power ** (balance * np.array([-heat / 2, 0]))).sum(axis=1)


def _place_and_time(shape: tuple[int, ...], stages_left: int) -> Any:
    """The layer's place in the stack, from −1 to 1, and how near the last stage is."""
    features = np.full((*shape, 2), 2 / stages_left)
    features[..., 0] = np.linspace(-1, 1, shape[1])[:, None]
    return features


def _network(features: Any, parameters: Any) -> Any:
    """The same for every atom. Its second layer also sees the first's mean over the SIM's layer."""
    first = np.tanh(features @ parameters["first_weights"] + parameters["bias"])
    of_layer = first.mean(axis=2, keepdims=True) @ parameters["layer_weights"]
    return np.tanh(first @ parameters["second_weights"] + of_layer) @ parameters["last_weights"]
