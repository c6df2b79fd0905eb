"""The paper's multiband deep unfolding, in its three cases."""

from typing import Any

import numpy as np

from simband.arrays import Array, wrap
from simband.solvers.paper_solver import PaperSolver, inner
from simband.solvers.solver import Parameters
from simband.solvers.unfolded import Derivatives, Memory, PointAt, Stage
from simband.system import System


class Mbdu(PaperSolver):
    """MBDU, Case 3: a step for each band, momentum and look-ahead are all learned.

    For MBDU with one change, subclass it and write `update`, which may call this class's own. It
    is an `UnfoldedSolver`. Each stage has the parameters `band_steps` [band], `momentum` and
    `look_ahead`, and the memory has the `velocity` [sample, layer, atom] in radians.

    Examples
    --------
    >>> class Damped(simband.Mbdu):
    ...     def update(self, phases, memory, parameters, at):
    ...         phases, memory = super().update(phases, memory, parameters, at)
    ...         return phases, {"velocity": np.tanh(memory["velocity"])}
    >>> simband.check_backprop(simband.System(rows=2, columns=2), Damped(stages=3, outer=1)) < 1e-5
    True
    """

    label = "MBDU"
    step_sizes = ("band_steps",)

    def stage_parameters(self, system: System) -> dict[str, Any]:
        return {
            "band_steps": np.full(len(system.bands), self.search_settings.step),  # η
            "momentum": 0.2,  # θ
            "look_ahead": 0.5,  # ξ
        }

    def update(
        self, phases: Array, memory: Memory, parameters: Parameters, at: PointAt
    ) -> tuple[Array, Memory]:
        """Eqs. (11) to (14): Φ̃ = Φ + ξ·V, D = Σ η_b·∇R_b(Φ̃), V ← θ·V + D, and Φ ← Π(Φ̃ + V)."""
        velocity = memory.get("velocity", 0.0)
        ahead = phases + parameters["look_ahead"] * velocity
        direction = at(ahead).gradient(band_weights=parameters["band_steps"])
        velocity = parameters["momentum"] * velocity + direction
        return wrap(ahead + velocity), {"velocity": velocity}

    def backward(
        self, stage: Stage, grad_out: Derivatives, hessian_scale: float, is_first: bool
    ) -> Derivatives:
        """Eqs. (11) to (14) in reverse. Each `grad_x` is the loss's derivative by x."""
        parameters = stage.parameters
        velocity = stage.memory.get("velocity", 0.0)
        grad_direction = grad_out.phases + grad_out.memory.get("velocity", 0.0)
        grad_ahead = grad_out.phases
        if not is_first:
            hessian_product = stage.point.gradient_pullback(
                grad_direction, parameters["band_steps"]
            )
            grad_ahead = grad_ahead + hessian_scale * hessian_product
        grad_velocity = (
            parameters["momentum"] * grad_direction + parameters["look_ahead"] * grad_ahead
        )
        grad_parameters = {
            "band_steps": inner(grad_direction[:, None], stage.point.band_gradients),
            "momentum": inner(grad_direction, velocity),
            "look_ahead": inner(grad_ahead, velocity),
        }
        return Derivatives(grad_ahead, {"velocity": grad_velocity}, grad_parameters)


class MbduSteps(Mbdu):
    """MBDU, Case 1: only the bands' steps are learned."""

    label = "MBDU Case 1"
    fixed_parameters = ("momentum", "look_ahead")


class MbduMomentum(Mbdu):
    """MBDU, Case 2: only momentum and look-ahead are learned."""

    label = "MBDU Case 2"
    fixed_parameters = ("band_steps",)
