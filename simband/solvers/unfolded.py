"""The alternating loop of the paper's Algorithm 1, for rules with parameters at each stage."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from simband.arrays import Array
from simband.circuit.field import COARSE_TOLERANCE
from simband.errors import InputError, suggestion
from simband.objective.objective import Objective
from simband.objective.point import Point
from simband.solvers.gradient_scale import gradient_scale, overshoot_cautions
from simband.solvers.solver import Parameters, Solver
from simband.solvers.warm_up import allocated
from simband.system import System

PointAt = Callable[[Array], Point]


class State(NamedTuple):
    """Φ and V, as [sample, layer, atom]. In the backward pass: the rate's derivatives by them."""

    phases: Array
    velocity: Array


class Stage(NamedTuple):
    """One step, with what its backward pass needs."""

    before: State
    weights: Parameters
    point: Point  # where it took the gradient
    after: State


class StagedSolver(Solver):
    """A solver whose `parameters` are arrays [outer, stage, ...]."""

    batched = True
    preferred_tolerance = COARSE_TOLERANCE

    def initial_parameters(self, system: System) -> Parameters:
        raise NotImplementedError

    def untrained_parameters(self, system: System) -> Parameters:
        return self.initial_parameters(system)

    def parameter_bytes(self, system: System) -> int:
        one_stage = replace(self, stages=1, outer=1, parameters={}).initial_parameters(system)
        return self.stages * self.outer * sum(values.nbytes for values in one_stage.values())

    def parameters_for(self, system: System) -> Parameters:
        given = {name: np.asarray(values) for name, values in self.parameters.items()}
        return {**self.initial_parameters(system), **given}

    def check_serves(self, system: System) -> None:
        known = self.initial_parameters(system)
        for name in self.parameters.keys() - known.keys():
            raise InputError(f"{self.label} has no parameter '{name}'; {suggestion(name, known)}")
        for name, initial in known.items():
            found = np.shape(self.parameters.get(name, initial))
            if len(found) == initial.ndim == 3 and found[2] != len(system.bands):
                raise InputError(
                    f"the model has steps for {found[2]} bands, but system.bands has "
                    f"{len(system.bands)}; train a model for this system"
                )
            if found != initial.shape:
                raise InputError(
                    f"the model's '{name}' has shape {found}, but {self.outer} outer iterations "
                    f"of {self.stages} stages need {initial.shape}; train a model for them"
                )

    def _filled(self, value: float, *more_axes: int) -> Array:
        return np.full((self.outer, self.stages, *more_axes), value)


class UnfoldedSolver(StagedSolver, ABC):
    """P1, then `stages` steps from V = 0 with P1's answer held, all `outer` times."""

    learned: ClassVar[tuple[str, ...]] = ()  # the parameters that backpropagation trains
    step_sizes: ClassVar[tuple[str, ...]] = ()  # those that multiply the gradient

    @abstractmethod
    def forward(self, state: State, weights: Parameters, point_at: PointAt) -> Stage: ...

    @abstractmethod
    def backward(self, stage: Stage, later: State, is_first: bool) -> tuple[State, Parameters]:
        """From derivatives by `stage.after`: those by `stage.before`, and by the weights.

        Nothing comes before the first stage, so there the former may be left unfinished.
        """

    def run(self, objective: Objective, phases: Array) -> Array:
        parameters = self.scaled_parameters(objective.system)
        for outer in range(self.outer):
            first = self.allocate(outer, objective, phases)
            for stage in self.block(outer, objective, phases, parameters, first):
                phases = stage.after.phases
                stage.point.release()
        return phases

    def allocate(self, outer: int, objective: Objective, phases: Array) -> Point:
        """P1 before an outer iteration, or with `self.outer` after the last."""
        return allocated(objective, phases, outer, self.outer)

    def step_cautions(self, system: System) -> list[str]:
        stored = [self.parameters[name] for name in self.step_sizes if name in self.parameters]
        return overshoot_cautions(system, self, np.abs(stored).mean() if stored else None)

    def scaled_parameters(self, system: System) -> Parameters:
        """With the steps for the raw gradient."""
        scale = gradient_scale(system, self)
        return {
            name: values * scale if name in self.step_sizes else values
            for name, values in self.parameters_for(system).items()
        }

    def block(
        self, outer: int, objective: Objective, phases: Array, parameters: Parameters, first: Point
    ) -> Iterator[Stage]:
        """The stages of one outer iteration. V is 0, so they begin at P1's own point, `first`."""
        state = State(phases, np.zeros_like(phases))
        for index in range(self.stages):
            weights = {name: values[outer, index] for name, values in parameters.items()}
            stage = self.forward(state, weights, objective.at if index else lambda _: first)
            yield stage
            state = stage.after


def inner(one: Array, other: Array) -> Array:
    """The inner product over layers and atoms."""
    return (one * other).sum(axis=(-2, -1))
