"""Stacked intelligent metasurfaces in a multiband multiuser downlink.

The names in `__all__` are public. Everything else is internal, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.5.0"

if TYPE_CHECKING:
    from simband.channel.samples import Channels as Channels
    from simband.channel.samples import draw_channels as draw_channels
    from simband.circuit.band import Band as Band
    from simband.errors import InputError as InputError
    from simband.errors import RunError as RunError
    from simband.goals.channel_goal import ChannelGoal as ChannelGoal
    from simband.goals.goal import Goal as Goal
    from simband.inputs.cells import load_cell as load_cell
    from simband.inputs.channels import load_channels as load_channels
    from simband.inputs.coupling import load_coupling as load_coupling
    from simband.objective.objective import Objective as Objective
    from simband.objective.objective import check_gradient as check_gradient
    from simband.precoding.precoder import Precoder as Precoder
    from simband.propagation import propagate as propagate
    from simband.report.results import Results as Results
    from simband.report.results import load_results as load_results
    from simband.solvers import make_solver as make_solver
    from simband.solvers.joint import JointSolver as JointSolver
    from simband.solvers.mbdu import Mbdu as Mbdu
    from simband.solvers.pattern import pattern as pattern
    from simband.solvers.solution import Solution as Solution
    from simband.solvers.solution import evaluate as evaluate
    from simband.solvers.solve import solve as solve
    from simband.solvers.solver import Solver as Solver
    from simband.solvers.unfolded import UnfoldedSolver as UnfoldedSolver
    from simband.store.model_file import load_model as load_model
    from simband.store.model_file import save_model as save_model
    from simband.study import Study as Study
    from simband.study import load_config as load_config
    from simband.study import sweep as sweep
    from simband.system import System as System
    from simband.training.backprop import check_backprop as check_backprop
    from simband.training.model import Model as Model
    from simband.training.recipe import Training as Training
    from simband.training.train import train as train

_HOMES = {
    "circuit.band": ("Band",),
    "propagation": ("propagate",),
    "report.results": ("Results", "load_results"),
    "study": ("Study", "load_config", "sweep"),
    "system": ("System",),
    "errors": ("InputError", "RunError"),
    "inputs.cells": ("load_cell",),
    "inputs.channels": ("load_channels",),
    "inputs.coupling": ("load_coupling",),
    "store.model_file": ("load_model", "save_model"),
    "channel.samples": ("Channels", "draw_channels"),
    "goals.channel_goal": ("ChannelGoal",),
    "goals.goal": ("Goal",),
    "objective.objective": ("Objective", "check_gradient"),
    "solvers": ("make_solver",),
    "precoding.precoder": ("Precoder",),
    "solvers.joint": ("JointSolver",),
    "solvers.mbdu": ("Mbdu",),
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
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `simband --help` does not wait for NumPy.
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"simband.{module}"), name)
    raise AttributeError(f"module 'simband' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
