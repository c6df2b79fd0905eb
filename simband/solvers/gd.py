"""Projected gradient ascent: GD at the paper's step, and DU with a learned step at each stage."""

from simband.arrays import wrap
from simband.solvers.solver import Parameters
from simband.solvers.unfolded import PointAt, Stage, State, UnfoldedSolver, inner
from simband.system import System


class Gd(UnfoldedSolver):
    """Gradient ascent with a fixed step, by default the paper's 0.1."""

    label = "GD"
    step_sizes = ("step",)

    def initial_parameters(self, system: System) -> Parameters:
        return {"step": self._filled(self.search_settings.step)}

    def forward(self, state: State, weights: Parameters, point_at: PointAt) -> Stage:
        """Φ ← Π(Φ + η·∇R)."""
        point = point_at(state.phases)
        phases = wrap(state.phases + weights["step"] * point.gradient())
        return Stage(state, weights, point, State(phases, state.velocity))

    def backward(self, stage: Stage, later: State, is_first: bool) -> tuple[State, Parameters]:
        bend = 0 if is_first else stage.point.hessian_product(later.phases)
        by_phases = later.phases + stage.weights["step"] * bend
        by_step = inner(later.phases, stage.point.gradient())
        return State(by_phases, later.velocity), {"step": by_step}


class Du(Gd):
    """Deep unfolding: a learned step for each stage."""

    label = "DU"
    learned = ("step",)
    training_method = "backpropagation"
