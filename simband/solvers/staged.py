"""What `phasor` and the unfolded solvers share: parameters for each stage, to be learned."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from simband.arrays import Array
from simband.circuit.field import COARSE_TOLERANCE
from simband.errors import InputError, suggestion
from simband.objective.problem import Problem
from simband.solvers.solver import Parameters, Solver, with_settings
from simband.system import System

Bounds = tuple[float | None, float | None]  # the lowest and the highest value, if any


class StagedSolver(Solver):
    """A solver that has parameters for each stage, as arrays [outer, stage, ...]."""

    batched = True
    preferred_tolerance = COARSE_TOLERANCE
    learns_in_epochs = True
    bounds: ClassVar[Mapping[str, Bounds]] = {}
    fixed_parameters: ClassVar[tuple[str, ...]] = ()
    step_sizes: ClassVar[tuple[str, ...]] = ()

    @property
    def learned_stages(self) -> int:
        """Internal: how many of the first stages training shapes."""
        return self.outer * self.stages

    def initial_parameters(self, system: System, seed: Any = 0) -> Parameters:
        """Internal: all parameters before training. The `seed` is that of any random ones."""
        raise NotImplementedError

    def names_by_stage(self, system: System) -> Collection[str]:
        """Internal: the parameters of which each stage has its own. All stages share the others."""
        return self.initial_parameters(system).keys()

    def run_trials(
        self, problem: Problem, phases: Array, trials: Sequence[Parameters]
    ) -> tuple[Array, Array | None]:
        """Internal: `run` for a batch in which each sample has its own parameters, in `trials`.

        It returns the phases and the last allocation. A trial that gives NaN does not stop the
        others, and its phases come back as NaN.
        """
        raise NotImplementedError

    def why_no_backprop(self, system: System) -> str:
        """Internal: the reason why backpropagation cannot train it here, if there is one."""
        return "has no backward pass"

    @property
    def parameter_count(self) -> int:
        learned = (x for name, x in self.parameters.items() if name not in self.fixed_parameters)
        return sum(map(np.size, learned)) * self.learned_stages // (self.outer * self.stages)

    def untrained_parameters(self, system: System) -> Parameters:
        return self.initial_parameters(system)

    def parameter_bytes(self, system: System) -> int:
        one, two = (
            sum(values.nbytes for values in short.initial_parameters(system).values())
            for short in (with_settings(self, stages=stages, outer=1) for stages in (1, 2))
        )
        return one + (self.stages * self.outer - 1) * (two - one)

    def parameters_for(self, system: System) -> Parameters:
        given = {name: np.asarray(values) for name, values in self.parameters.items()}
        return {**self.initial_parameters(system), **given}

    def check_serves(self, system: System) -> None:
        known = self.initial_parameters(system)
        for name, values in self.parameters_for(system).items():
            if name not in known:
                label = self.label or type(self).__name__
                raise InputError(f"{label} has no parameter '{name}'; {suggestion(name, known)}")
            if np.shape(values) != known[name].shape:
                raise InputError(self._misfit(system, name, np.shape(values), known[name].shape))

    def _misfit(self, system: System, name: str, found: Any, needed: Any) -> str:
        return (
            f"the model's '{name}' has shape {found}, but {self.outer} outer iterations of "
            f"{self.stages} stages on this system need {needed}; train a model for them"
        )
