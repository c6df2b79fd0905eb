"""One number for each system that takes the unit and the size of the rate out of its gradient."""

from functools import lru_cache

import numpy as np

from simband.channel.samples import draw_channels
from simband.circuit.field import COARSE_TOLERANCE
from simband.objective.memory import batch_size, solving_bytes
from simband.objective.objective import Objective
from simband.solvers.solver import Solver
from simband.system import System

PAPERS_SLOPE = 0.41  # the `typical_slope` of the paper's system, in Mbit/s per radian
_STEPS_TO_DOUBLE = 8


def gradient_scale(system: System, solver: Solver) -> float:
    if solver.search_settings.gradient == "raw":
        return 1.0
    # Rounded, since the probes know it no better. So the paper's system steps exactly as it did.
    ratio = PAPERS_SLOPE / (typical_slope(system, solver) or PAPERS_SLOPE)
    return float(2 ** (np.round(_STEPS_TO_DOUBLE * np.log2(ratio)) / _STEPS_TO_DOUBLE))


def is_quick_to_probe(system: System) -> bool:
    """Whether planning may ask for `typical_slope` without keeping the user waiting."""
    return system.layers * system.atoms <= 2048 and solving_bytes(system, 20) < 2**29


def typical_slope(system: System, solver: Solver) -> float:
    """The gradient's rms at random phases, on probe channels that nothing else uses."""
    return _typical_slope(system, solver.precoding, solver.search_settings.goal)


@lru_cache(maxsize=64)
def _typical_slope(system: System, precoding: str, goal: str) -> float:
    if not system.layers:
        return 0.0
    probes = draw_channels(system, batch_size(system), stream="probe")
    objective = Objective(
        system, probes, precoding=precoding, goal=goal, tolerance=COARSE_TOLERANCE
    )
    gradient = objective.open(probes.random_phases(system)).gradient()
    return float(np.hypot.reduce(gradient.ravel(), initial=0) / np.sqrt(gradient.size))
