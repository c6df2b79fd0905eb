"""Projected gradient ascent: GD at the paper's step, and DU with a learned step at each stage."""

from simband.circuit.arrays import wrap
from simband.circuit.system import System
from simband.link.objective import Objective
from simband.solvers.solver import Parameters
from simband.solvers.unfolded import Stage, State, UnfoldedSolver, inner

PAPER_STEP = 0.1


class Gd(UnfoldedSolver):
    """Gradient ascent with the paper's fixed step of 0.1."""

    label = "GD"

    def initial_parameters(self, system: System) -> Parameters:
        return {"step": self._filled(PAPER_STEP)}

    def step(self, state: State, weights: Parameters, objective: Objective) -> Stage:
        """Φ ← Π(Φ + η·∇R)."""
        point = objective.at(state.phases)
        phases = wrap(state.phases + weights["step"] * point.gradient())
        return Stage(state, weights, point, State(phases, state.velocity))

    def step_back(self, stage: Stage, later: State) -> tuple[State, Parameters]:
        by_phases = later.phases + stage.weights["step"] * stage.point.hessian_product(later.phases)
        by_step = inner(later.phases, stage.point.gradient())
        return State(by_phases, later.velocity), {"step": by_step}


class Du(Gd):
    """Deep unfolding: a learned step for each stage."""

    label = "DU"
    learned = step_sizes = ("step",)
