"""One number for each system that takes the unit and the size of the rate out of its gradient."""

import inspect
import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from simband.channel.samples import draw_channels
from simband.circuit.field import COARSE_TOLERANCE
from simband.objective.memory import batch_size, solving_bytes
from simband.objective.objective import Objective
from simband.solvers.solver import PAPER_STEP, Solver
from simband.system import System

# The `typical_slope` of the paper's system in Mbit/s per radian, at random phases and at good ones.
PAPERS_SLOPES = {"normalised": 0.41, "calibrated": 0.41 / 2**1.25}
_STEPS_TO_DOUBLE = 8
_TOO_LONG = 5  # times the turn of the paper's step on the paper's system
_TOO_SHORT = 10  # times shorter than that turn
_LEAST_STEP = 1e-3  # on a gradient that is scaled already
_CLIMB = np.geomspace(0.8, 0.12, 11)  # rad: the turns that lead from random phases to good ones
_CLIMBING_PROBES = 8


def gradient_scale(system: System, solver: Solver) -> float:
    """The factor on the gradient that `solver.gradient` asks for. The paper's system has 1."""
    search = solver.search_settings
    if search.gradient == "raw" or (is_papers(system) and isinstance(search.goal, str)):
        return 1.0
    return probed_scale(system, solver, search.gradient)


def probed_scale(system: System, solver: Solver, kind: str) -> float:
    """The slope of the paper's system over this one's, rounded since the probes are few."""
    slope = typical_slope(system, solver, climbs=kind == "calibrated")
    ratio = PAPERS_SLOPES[kind] / slope if slope else 1.0
    return float(2 ** (np.round(_STEPS_TO_DOUBLE * np.log2(ratio)) / _STEPS_TO_DOUBLE))


def is_papers(system: System) -> bool:
    """Whether it is the paper's system, but for keys that only round or judge a design."""
    return replace(system, phase_bits=None, consumption=None) == System()


def step_length_cautions(system: System, solver: Solver, step: float) -> list[str]:
    """For a step that the user chose, on the raw gradient or on a scaled one."""
    steps = "for a system in this run, the steps of GD, DU and MBDU are"
    fix = "train the model again with" if solver.parameters else "set"
    if solver.search_settings.gradient != "raw":
        warning = f"{steps} {step:.2g}, and will hardly move the phases; {fix} solver.step: 0.1"
        return [warning] if step < _LEAST_STEP else []
    if not is_quick_to_probe(system):
        return []
    # A layer's curvature is its slope times √atoms, and it is the curvature that limits a step.
    turn = step * typical_slope(system, solver) * np.sqrt(system.atoms / System().atoms)
    length = turn / (PAPER_STEP * PAPERS_SLOPES["normalised"])
    if length >= _TOO_LONG:
        fault = f"over {_TOO_LONG} times as long for it as the paper's are for its own"
        return [f"{steps} {fault}, and will overshoot; {fix} solver.gradient: calibrated"]
    if 0 < length < 1 / _TOO_SHORT:
        fault = f"less than 1/{_TOO_SHORT} as long for it as the paper's are for its own"
        return [
            f"{steps} {fault}, and will hardly move the phases; {fix} solver.gradient: calibrated"
        ]
    return []


def is_quick_to_probe(system: System) -> bool:
    """Whether planning may ask for `typical_slope` without keeping the user waiting."""
    return math.prod(system.phase_shape) <= 2048 and solving_bytes(system, 20) < 2**29


def typical_slope(system: System, solver: Solver, climbs: bool = False) -> float:
    """The gradient's rms at random phases, on probe channels that nothing else uses.

    If it `climbs`, it is that at good phases. A deep stack starts far below its final SNR, so its
    gradient can grow a thousand times on the way, and it is the end that limits a fixed step.
    """
    search = solver.search_settings
    return _typical_slope(system, _Key.of(search.precoding), _Key.of(search.goal), climbs)


@dataclass(frozen=True)
class _Key:
    """A user's object may have no hash, or be changed between runs. So its members stand for it."""

    kind: type
    members: str
    choice: Any = field(compare=False)

    @staticmethod
    def of(choice: Any) -> "_Key":
        is_name = isinstance(choice, str)
        members = "" if is_name else inspect.getmembers(choice, lambda x: not callable(x))
        return _Key(type(choice), f"{choice!r} {members}", choice)


@lru_cache(maxsize=64)
def _typical_slope(system: System, precoding: _Key, goal: _Key, climbs: bool) -> float:
    """The gradient's rms on probe channels: at random phases, or after a short climb."""
    if not system.has_phases:
        return 0.0
    count = min(_CLIMBING_PROBES, batch_size(system)) if climbs else batch_size(system)
    probes = draw_channels(system, count, stream="probe")
    objective = Objective(
        system, probes, precoding=precoding.choice, goal=goal.choice, tolerance=COARSE_TOLERANCE
    )
    phases = probes.random_phases(system)
    gradient = objective.warm_up(phases).gradient()
    for turn in _CLIMB if climbs else ():
        size = np.abs(gradient) + np.sqrt(np.mean(gradient**2, axis=-1, keepdims=True))
        phases = phases + turn * gradient / np.where(size > 0, size, 1)
        gradient = objective.warm_up(phases).gradient()
    return float(np.hypot.reduce(gradient.ravel(), initial=0) / np.sqrt(gradient.size))
