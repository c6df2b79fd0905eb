"""Projected gradient ascent: GD with a fixed step, given or tuned, and DU with learned steps."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from simband.arrays import Array, wrap
from simband.channel import estimated_rows
from simband.channel.samples import Channels
from simband.objective.memory import batch_size
from simband.objective.objective import Objective
from simband.solvers.gradient_scale import gradient_scale
from simband.solvers.paper_solver import PaperSolver, inner
from simband.solvers.solver import Parameters, objective_for
from simband.solvers.starts import start_phases
from simband.solvers.unfolded import Derivatives, Memory, PointAt, Stage
from simband.system import System

_GRID = 2**0.25  # the ratio of neighbouring steps
_REACH = 40  # grid points each way: three decades


class Du(PaperSolver):
    """Deep unfolding: GD with a learned step for each stage."""

    label = "DU"
    step_sizes = ("step",)

    def stage_parameters(self, system: System) -> dict[str, Any]:
        return {"step": self.search_settings.step}

    def update(
        self, phases: Array, memory: Memory, parameters: Parameters, at: PointAt
    ) -> tuple[Array, Memory]:
        """Eq. (9): Φ ← Π(Φ + η·∇R)."""
        return wrap(phases + parameters["step"] * at(phases).gradient()), {}

    def backward(
        self, stage: Stage, grad_out: Derivatives, hessian_scale: float, is_first: bool
    ) -> Derivatives:
        """The adjoint of Eq. (9): Φ̄ = (I + η·∇²R)·Φ̄′ and η̄ = ⟨Φ̄′, ∇R⟩, where a bar is ∂loss/∂."""
        grad_phases = grad_out.phases
        if not is_first:
            hessian_product = hessian_scale * stage.point.hessian_product(grad_out.phases)
            grad_phases = grad_phases + stage.parameters["step"] * hessian_product
        return Derivatives(
            grad_phases, {}, {"step": inner(grad_out.phases, stage.point.gradient())}
        )


class Gd(Du):
    """Gradient descent on −R with a fixed step, by default the paper's 0.1."""

    label = "GD"
    learns_in_epochs = False


class GdTuned(Gd):
    """GD with the fixed step that does best on the training channels."""

    label = "GD, best step"

    @property
    def parameter_count(self) -> int:
        return min(1, super().parameter_count)

    def step_cautions(self, system: System) -> list[str]:
        return []

    def fit(self, system: System, channels: Channels) -> Parameters:
        """Search a geometric grid of steps: every fourth first, and then all near the best."""
        starts = start_phases(system, self, channels)
        size = batch_size(system)
        rows = estimated_rows(system, channels)

        def objective_from(first: int) -> Objective:
            return objective_for(self, system, rows[first : first + size])

        # Centre the grid on a step that turns phases by a fraction of a radian, in any unit.
        slope = np.sqrt(np.mean(objective_from(0).warm_up(starts[:size]).gradient() ** 2))
        centre = 0.05 / (slope * gradient_scale(system, self)) if slope > 0 else 1.0

        def parameters(index: int) -> Parameters:
            return {"step": np.full((self.outer, self.stages), centre * _GRID**index)}

        @cache
        def total_rate(index: int) -> float:
            solver = replace(self, parameters=parameters(index))
            total = 0.0
            for first in range(0, len(channels), size):
                objective = objective_from(first)
                phases = solver.run(objective, starts[first : first + size])
                total += objective.allocate(phases).value.sum()
            return total

        coarse = max(range(-_REACH, _REACH + 1, 4), key=total_rate)
        return parameters(max(range(coarse - 3, coarse + 4), key=total_rate))
