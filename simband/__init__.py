"""Stacked intelligent metasurfaces in a multiband multiuser downlink.

The names in `__all__` are public. Everything else is internal, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

if TYPE_CHECKING:
    from simband.channel.samples import Channels, draw_channels
    from simband.circuit.band import Band
    from simband.errors import InputError, RunError
    from simband.files.inputs.cells import load_cell
    from simband.files.inputs.channels import load_channels
    from simband.files.inputs.coupling import load_coupling
    from simband.files.results.model_file import load_model, save_model
    from simband.goals.channel_goal import ChannelGoal
    from simband.goals.goal import Goal
    from simband.objective.objective import Objective, check_gradient
    from simband.propagation import propagate
    from simband.report.results import Results, load_results
    from simband.solvers import make_solver
    from simband.solvers.pattern import pattern
    from simband.solvers.solution import Solution, evaluate
    from simband.solvers.solve import solve
    from simband.solvers.solver import Solver
    from simband.solvers.unfolded import UnfoldedSolver
    from simband.study import Study, load_config, sweep
    from simband.system import System
    from simband.training.backprop import check_backprop
    from simband.training.model import Model
    from simband.training.recipe import Training
    from simband.training.train import train

__all__ = [
    "Band",
    "ChannelGoal",
    "Channels",
    "Goal",
    "InputError",
    "Model",
    "Objective",
    "Results",
    "RunError",
    "Solution",
    "Solver",
    "Study",
    "System",
    "Training",
    "UnfoldedSolver",
    "check_backprop",
    "check_gradient",
    "draw_channels",
    "evaluate",
    "load_cell",
    "load_channels",
    "load_config",
    "load_coupling",
    "load_model",
    "load_results",
    "make_solver",
    "pattern",
    "propagate",
    "save_model",
    "solve",
    "sweep",
    "train",
]

_HOMES = {
    "circuit.band": ("Band",),
    "propagation": ("propagate",),
    "report.results": ("Results", "load_results"),
    "study": ("Study", "load_config", "sweep"),
    "system": ("System",),
    "errors": ("InputError", "RunError"),
    "files.inputs.cells": ("load_cell",),
    "files.inputs.channels": ("load_channels",),
    "files.inputs.coupling": ("load_coupling",),
    "files.results.model_file": ("load_model", "save_model"),
    "channel.samples": ("Channels", "draw_channels"),
    "goals.channel_goal": ("ChannelGoal",),
    "goals.goal": ("Goal",),
    "objective.objective": ("Objective", "check_gradient"),
    "solvers": ("make_solver",),
    "solvers.pattern": ("pattern",),
    "solvers.solution": ("Solution", "evaluate"),
    "solvers.solve": ("solve",),
    "solvers.solver": ("Solver",),
    "solvers.unfolded": ("UnfoldedSolver",),
    "training.backprop": ("check_backprop",),
    "training.model": ("Model",),
    "training.recipe": ("Training",),
    "training.train": ("train",),
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `simband --help` does not wait for NumPy.
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"simband.{module}"), name)
    raise AttributeError(f"module 'simband' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
