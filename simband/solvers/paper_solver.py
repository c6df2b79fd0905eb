"""What GD, DU and MBDU share: a backward pass that is written by hand."""

from typing import Any

import numpy as np

from simband.arrays import Array
from simband.solvers.solver import Parameters
from simband.solvers.staged import StagedSolver
from simband.solvers.unfolded import Derivatives, Memory, PointAt, Stage, UnfoldedSolver
from simband.system import System


class PaperSolver(UnfoldedSolver):
    """One of the paper's rules. It reads one gradient a stage, and has its own backward pass."""

    @property
    def has_backward(self) -> bool:
        """A user's subclass that changes the rule is traced, like any other rule of theirs."""
        return str(self.update.__module__).startswith("simband.")

    def backward(
        self, stage: Stage, grad_out: Derivatives, hessian_scale: float, is_first: bool
    ) -> Derivatives:
        """From the derivatives by what the stage returned: those by what it was given.

        If it `is_first`, it has no memory and nothing before it learns, so only those by the
        parameters need be right.
        """
        raise NotImplementedError

    def parameters_for(self, system: System) -> Parameters:
        """A model serves any number of outer iterations: by its first, or by repeating its last."""
        parameters = dict(super().parameters_for(system))
        for name in self.names_by_stage(system):
            if (values := parameters[name]).ndim:
                parameters[name] = values[np.minimum(range(self.outer), len(values) - 1)]
        return parameters

    def _checked_update(
        self,
        system: System,
        phases: Array,
        memory: Memory,
        parameters: Parameters,
        at: PointAt,
        step: int,
    ) -> tuple[Array, Memory]:
        if self.has_backward:
            return self.update(phases, memory, parameters, at)
        return super()._checked_update(system, phases, memory, parameters, at, step)

    def _misfit(self, system: System, name: str, found: Any, needed: Any) -> str:
        if name == "band_steps" and len(found) == 3 and found[2] != len(system.bands):
            return (
                f"the model has steps for {found[2]} bands, but system.bands has "
                f"{len(system.bands)}; train a model for this system"
            )
        return StagedSolver._misfit(self, system, name, found, needed)


def inner(one: Array, other: Array) -> Array:
    """The inner product over layers and atoms."""
    return (one * other).sum(axis=(-2, -1))
