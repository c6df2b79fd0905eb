"""The paper's multiband deep unfolding, in its three cases."""

from typing import ClassVar

from simband.arrays import wrap
from simband.solvers.solver import Parameters
from simband.solvers.unfolded import PointAt, Stage, State, UnfoldedSolver, inner
from simband.system import System


class Mbdu(UnfoldedSolver):
    """MBDU, Case 3: a step for each band, momentum and look-ahead are all learned."""

    label = "MBDU"
    training_method = "backpropagation"
    step_sizes = ("band_steps",)
    learned: ClassVar[tuple[str, ...]] = ("band_steps", "momentum", "look_ahead")

    def initial_parameters(self, system: System) -> Parameters:
        return {
            "band_steps": self._filled(self.search_settings.step, len(system.bands)),  # η
            "momentum": self._filled(0.2),  # θ
            "look_ahead": self._filled(0.5),  # ξ
        }

    def forward(self, state: State, weights: Parameters, point_at: PointAt) -> Stage:
        """Look ahead, mix the bands' gradients there, and move on with momentum."""
        ahead = state.phases + weights["look_ahead"] * state.velocity
        point = point_at(ahead)
        direction = point.gradient(band_weights=weights["band_steps"])
        velocity = weights["momentum"] * state.velocity + direction
        return Stage(state, weights, point, State(wrap(ahead + velocity), velocity))

    def backward(self, stage: Stage, later: State, is_first: bool) -> tuple[State, Parameters]:
        weights, point, velocity = stage.weights, stage.point, stage.before.velocity
        by_direction = later.phases + later.velocity
        bend = 0 if is_first else point.hessian_product(by_direction, weights["band_steps"])
        by_ahead = later.phases + bend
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
