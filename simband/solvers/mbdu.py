"""The paper's multiband deep unfolding, in its three cases."""

from typing import ClassVar

from simband.circuit.arrays import wrap
from simband.circuit.system import System
from simband.link.objective import Objective
from simband.solvers.gradient import PAPER_STEP
from simband.solvers.solver import Parameters
from simband.solvers.unfolded import Stage, State, UnfoldedSolver, inner


class Mbdu(UnfoldedSolver):
    """MBDU, Case 3: a step for each band, momentum and look-ahead are all learned."""

    label = "MBDU"
    step_sizes = ("band_steps",)
    learned: ClassVar[tuple[str, ...]] = ("band_steps", "momentum", "look_ahead")

    def initial_parameters(self, system: System) -> Parameters:
        return {
            "band_steps": self._filled(PAPER_STEP, len(system.bands)),  # η
            "momentum": self._filled(0.2),  # θ
            "look_ahead": self._filled(0.5),  # ξ
        }

    def step(self, state: State, weights: Parameters, objective: Objective) -> Stage:
        """Look ahead, mix the bands' gradients there, and move on with momentum."""
        ahead = state.phases + weights["look_ahead"] * state.velocity
        point = objective.at(ahead)
        direction = point.gradient(band_weights=weights["band_steps"])
        velocity = weights["momentum"] * state.velocity + direction
        return Stage(state, weights, point, State(wrap(ahead + velocity), velocity))

    def step_back(self, stage: Stage, later: State) -> tuple[State, Parameters]:
        weights, point, velocity = stage.weights, stage.point, stage.before.velocity
        by_direction = later.phases + later.velocity
        by_ahead = later.phases + point.hessian_product(by_direction, weights["band_steps"])
        by_velocity = weights["momentum"] * by_direction + weights["look_ahead"] * by_ahead
        return State(by_ahead, by_velocity), {
            "band_steps": inner(by_direction[:, None], point.band_gradients),
            "momentum": inner(by_direction, velocity),
            "look_ahead": inner(by_ahead, velocity),
        }


class MbduSteps(Mbdu):
    """MBDU, Case 1: only the bands' steps are learned."""

    label = "MBDU Case 1"
    learned = ("band_steps",)


class MbduMomentum(Mbdu):
    """MBDU, Case 2: only momentum and look-ahead are learned."""

    label = "MBDU Case 2"
    learned = ("momentum", "look_ahead")
