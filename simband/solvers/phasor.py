"""The phasor step: turn each phase towards the peak of its own sinusoid, whatever its size."""

from collections.abc import Callable
from functools import partial

import numpy as np

from simband.circuit.arrays import Array, squared, wrap
from simband.circuit.system import System
from simband.link.objective import Objective
from simband.solvers.solver import Parameters
from simband.solvers.unfolded import StagedSolver, State

# The untrained schedule, from the first stage to the last. Momentum stands as its odds θ/(1 − θ).
_KNOTS = {
    "gain": (0.45, 0.45, 0.3, 0.15),
    "damping": (0.1, 0.1, 0.1, 0.1),
    "momentum": (0.7, 1.0, 1.0, 1.0),
    "look_ahead": (0.5, 0.5, 0.5, 0.4),
    "balance": (1.0, 1.0, 0.6, 0.1),
}
_FAINTEST = 0.02  # a band weaker than this share of the strongest is lifted no further


def towards_peak(q: Array, damping: Array | float) -> Array:
    """The rate is nearly Re(q·e^(jδ)) in each phase's change δ, so its peak lies at −arg q.

    The turn is about the sine of that angle: far from the peak the sinusoid is a poor guide.
    The damping shortens the turns of atoms whose q is weak beside the rest of their layer.
    """
    typical = np.sqrt(squared(q).mean(axis=-1, keepdims=True))
    return np.arctan2(-q.imag, np.abs(q) + damping * typical)


def phasor_step(state: State, weights: Parameters, phasors_at: Callable[[Array], Array]) -> State:
    """MBDU's look-ahead and momentum, with the turn towards the peak in place of the gradient."""
    ahead = state.phases + weights["look_ahead"] * state.velocity
    turn = towards_peak(phasors_at(ahead), weights["damping"])
    velocity = weights["momentum"] * state.velocity + weights["gain"] * turn
    return State(wrap(ahead + velocity), velocity)


def balanced_phasors(objective: Objective, balance: Array | float, phases: Array) -> Array:
    """The bands' phasors, mixed. A balance of 0 gives the rate's own; 1 gives bands equal say.

    Left alone, the strongest band shapes the phases before a weak one has earned any power.
    P1 follows the phases by one round at each call.
    """
    rounds = None if objective.held is None else 1
    q = objective.allocate(phases, rounds).band_phasors
    strength = np.sqrt(squared(q).mean(axis=(-2, -1), keepdims=True))
    share = strength / np.maximum(strength.max(axis=-3, keepdims=True), np.finfo(float).tiny)
    return (q * (share + _FAINTEST) ** -np.expand_dims(balance, -1)).sum(axis=-3)


class Phasor(StagedSolver):
    """Phasor steps on a learned schedule, from a prepared start. Good untrained too."""

    label = "Phasor"
    preferred_start = "prepared"

    def initial_parameters(self, system: System) -> Parameters:
        return self.schedule(self.initial_knots())

    def initial_knots(self) -> Array:
        """[parameter, knot], as logarithms."""
        return np.log(list(_KNOTS.values()))

    def schedule(self, knots: Array) -> Parameters:
        """Parameters [outer, stage, ...] from knots [..., parameter, knot], evenly spaced."""
        time = np.linspace(0, knots.shape[-1] - 1, self.outer * self.stages)
        hats = np.maximum(1 - np.abs(time - np.arange(knots.shape[-1])[:, None]), 0)
        values = np.moveaxis(np.exp(knots @ hats), (-2, -1), (0, 1))
        values = values.reshape(len(_KNOTS), self.outer, self.stages, *knots.shape[:-2])
        parameters = dict(zip(_KNOTS, values, strict=True))
        parameters["momentum"] /= 1 + parameters["momentum"]
        return parameters

    def run(self, objective: Objective, phases: Array) -> Array:
        parameters = self.parameters_for(objective.system)
        state = State(phases, np.zeros_like(phases))
        for stage in np.ndindex(self.outer, self.stages):
            weights = {name: values[stage][..., None, None] for name, values in parameters.items()}
            phasors_at = partial(balanced_phasors, objective, weights["balance"])
            state = phasor_step(state, weights, phasors_at)
        return state.phases
