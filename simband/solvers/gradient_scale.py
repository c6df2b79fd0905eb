"""One number for each system that takes the unit and the size of the rate out of its gradient."""

import math
from functools import lru_cache

import numpy as np

from simband.channel.samples import draw_channels
from simband.circuit.field import COARSE_TOLERANCE
from simband.goals.goal import Goal
from simband.objective.memory import batch_size, solving_bytes
from simband.objective.objective import Objective
from simband.solvers.solver import PAPER_STEP, Solver
from simband.system import System

PAPERS_SLOPE = 0.41  # the `typical_slope` of the paper's system, in Mbit/s per radian
_STEPS_TO_DOUBLE = 8
_TOO_LONG = 5  # times the turn of the paper's step on the paper's system


def gradient_scale(system: System, solver: Solver) -> float:
    if solver.search_settings.gradient == "raw":
        return 1.0
    # Rounded, since the probes know it no better. So the paper's system steps exactly as it did.
    ratio = PAPERS_SLOPE / (typical_slope(system, solver) or PAPERS_SLOPE)
    return float(2 ** (np.round(_STEPS_TO_DOUBLE * np.log2(ratio)) / _STEPS_TO_DOUBLE))


def overshoot_cautions(system: System, solver: Solver, stored_step: float | None) -> list[str]:
    """Steps on the raw gradient suit only rates near those that they were chosen for."""
    search = solver.search_settings
    if search.gradient != "raw" or not is_quick_to_probe(system):
        return []
    step = search.step if stored_step is None else stored_step
    # A layer's curvature is its slope times √atoms, and it is the curvature that limits a step.
    turn = step * typical_slope(system, solver) * np.sqrt(system.atoms / System().atoms)
    if turn < _TOO_LONG * PAPER_STEP * PAPERS_SLOPE:
        return []
    fix = "set" if stored_step is None else "train the model again with"
    return [
        "for a system in this run, the steps of GD, DU and MBDU are over "
        f"{_TOO_LONG} times as long for it as the paper's are for its own, and will overshoot; "
        f"{fix} solver.gradient: normalised, or a lower solver.step"
    ]


def is_quick_to_probe(system: System) -> bool:
    """Whether planning may ask for `typical_slope` without keeping the user waiting."""
    return math.prod(system.phase_shape) <= 2048 and solving_bytes(system, 20) < 2**29


def typical_slope(system: System, solver: Solver) -> float:
    """The gradient's rms at random phases, on probe channels that nothing else uses."""
    return _typical_slope(system, solver.precoding, solver.search_settings.goal)


@lru_cache(maxsize=64)
def _typical_slope(system: System, precoding: str, goal: str | Goal) -> float:
    if not system.has_phases:
        return 0.0
    probes = draw_channels(system, batch_size(system), stream="probe")
    objective = Objective(
        system, probes, precoding=precoding, goal=goal, tolerance=COARSE_TOLERANCE
    )
    gradient = objective.open(probes.random_phases(system)).gradient()
    return float(np.hypot.reduce(gradient.ravel(), initial=0) / np.sqrt(gradient.size))
