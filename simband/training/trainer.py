"""What every training method is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from simband.arrays import Array
from simband.errors import SettingError, warn
from simband.mistakes import mistake
from simband.solvers.solver import with_settings
from simband.solvers.staged import StagedSolver
from simband.solvers.unfolded import UnfoldedSolver
from simband.system import System
from simband.training.coordinates import Coordinate, coordinate_for
from simband.training.probing import (
    FEW_STAGES,
    Behaviour,
    behaviours,
    declared_bounds,
    probe_stages,
)
from simband.training.run import TrainingRun
from simband.training.tracing import check_samples_apart

_MOST_ENTRIES = 16  # of a parameter. A larger one is taken for a network's weights
Coordinates = Mapping[str, Coordinate]


class Trainer(ABC):
    """A value of `training.method`."""

    rescales: ClassVar[bool] = True  # whether it moves each parameter in a unit of its own

    def recipe(self, solver: StagedSolver, system: System) -> dict[str, Any]:
        """Its own defaults for keys of `Training`."""
        return {}

    @abstractmethod
    def train(self, run: TrainingRun, coordinates: Coordinates, epochs: int) -> None:
        """Go on from `run.solver` for at most so many `epochs`, and move the named parameters."""

    def coordinates(self, run: TrainingRun) -> dict[str, Coordinate]:
        """Those of each parameter that is to be learned."""
        solver = run.solver
        if is_users(solver) and isinstance(solver, UnfoldedSolver):
            stages = islice(probe_stages(run.system, solver, run.probe), FEW_STAGES)
            check_samples_apart(solver.rule_for(run.system), list(stages))
        parameters = solver.parameters
        learned = [name for name in parameters if name not in solver.fixed_parameters]
        found = {name: Behaviour(True, 1.0, *declared_bounds(solver, name)) for name in learned}
        if is_users(solver) or (self.rescales and learned != [*solver.bounds]):
            found = behaviours(run.system, solver, run.probe)
        coordinates = {}
        for name in learned:
            has_effect, unit, low, high = found[name]
            # A single stage has no memory, so what acts through that is idle by design.
            if not has_effect and is_users(solver) and solver.stages > 1:
                label = solver.label or type(solver).__name__
                warn(f"the parameter '{name}' of {label} has no effect, and keeps its first value")
            elif has_effect:
                is_rescaled = self.rescales and not is_network(run, name)
                if not is_rescaled:
                    low, high = declared_bounds(solver, name)
                if name in solver.step_sizes and name not in solver.bounds:
                    low, high = _lowest_step(run, parameters[name]), np.inf
                coordinates[name] = coordinate_for(
                    parameters[name], low, high, unit if is_rescaled else None
                )
        if not learned:
            source = getattr(solver, "stage_parameters", solver.run)
            raise mistake(source, "gives nothing to learn; return a parameter")
        return coordinates


def _lowest_step(run: TrainingRun, steps: Array) -> float:
    if run.training.step_scale == "linear":
        return -np.inf
    if steps.min() <= 0 and run.training.method == "backprop":
        raise SettingError("training.step_scale", "'log' needs positive steps; use 'linear'")
    return 0 if steps.min() > 0 else -np.inf


def is_users(solver: StagedSolver) -> bool:
    return not type(solver).__module__.startswith("simband.")


def is_network(run: TrainingRun, name: str) -> bool:
    """Whether a parameter is a large array of weights, which may have either sign."""
    values = run.solver.parameters[name]
    entries = values[0, 0].size if name in run.solver.names_by_stage(run.system) else values.size
    return entries > _MOST_ENTRIES and name not in run.solver.step_sizes


def has_network(solver: StagedSolver, system: System) -> bool:
    short = with_settings(solver, stages=1, outer=1)
    by_stage = short.names_by_stage(system)
    shared = (x for name, x in short.initial_parameters(system).items() if name not in by_stage)
    return any(values.size > _MOST_ENTRIES for values in shared)
