"""What a few trial runs tell about each parameter: whether it acts, how strongly, and its range."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.objective.memory import batch_size
from simband.solvers.solver import Parameters, objective_for, with_settings
from simband.solvers.staged import StagedSolver
from simband.solvers.unfolded import Stage, UnfoldedSolver
from simband.system import System
from simband.training.backprop import off_zero
from simband.training.channel_sets import Batch

FEW_STAGES = 4  # enough for a rule to use its memory, and too few to be chaotic
_MOST_STAGES = 60
_NUDGE = 0.05  # of a parameter's size


class Behaviour(NamedTuple):
    """Of one named parameter."""

    has_effect: bool
    unit: float  # a change by this much would change the first steps by their own length
    low: float  # the bounds: the solver's own, or else those beyond which the rule breaks down
    high: float


def declared_bounds(solver: StagedSolver, name: str) -> tuple[float, float]:
    low, high = solver.bounds.get(name, (None, None))
    return -np.inf if low is None else low, np.inf if high is None else high


def trial_phases(
    system: System, solver: StagedSolver, batch: Batch, trials: list[Parameters]
) -> tuple[Array, Array]:
    """Each sample's final phases and value under its own parameters. Both are NaN if it fails."""
    size = batch_size(system)
    phases = []
    values = []
    for first, part in zip(range(0, len(batch), size), batch.pieces(size), strict=True):
        problem = objective_for(solver, system, part.rows).problem
        with np.errstate(all="ignore"):
            ends, allocation = solver.run_trials(problem, part.starts, trials[first : first + size])
        phases.append(ends)
        has_failed = np.isnan(ends).any(axis=(1, 2))
        value = problem.solved(np.nan_to_num(ends), allocation).value
        values.append(np.where(has_failed, np.nan, value))
    return np.concatenate(phases), np.concatenate(values)


def probe_stages(system: System, solver: UnfoldedSolver, batch: Batch) -> Iterator[Stage]:
    """The stages of one run on the `batch`, or the first of a very long one."""
    schedule = solver.schedule_for(objective_for(solver, system, batch.rows).problem)
    stages = solver.unroll(schedule, batch.starts, solver.scaled_parameters(system))
    for stage in islice(stages, _MOST_STAGES):
        yield stage
        stage.release()


def behaviours(system: System, solver: StagedSolver, batch: Batch) -> dict[str, Behaviour]:
    """Of each parameter that is not fixed, on the first channel of the `batch`."""
    whole = with_settings(solver, parameters={})
    short = with_settings(whole, stages=min(solver.stages, FEW_STAGES), outer=1)
    found = {}
    for name in whole.initial_parameters(system):
        if name not in solver.fixed_parameters:
            found[name] = _behaviour(system, short, batch, name)
            if not found[name].has_effect:  # it may act only later
                has_effect = _behaviour(system, whole, batch, name).has_effect
                found[name] = found[name]._replace(has_effect=has_effect)
    return found


def _behaviour(system: System, solver: StagedSolver, batch: Batch, name: str) -> Behaviour:
    """A parameter's unit and range, from runs with it nudged, zero, negative and large."""
    first = solver.initial_parameters(system)
    values = first[name]
    size = float(np.sqrt(np.mean(values**2))) or 1.0
    low, high = declared_bounds(solver, name)
    is_positive = values.min() > 0
    nudged = (1 - _NUDGE) * values if values.any() else values + _NUDGE
    changes: Mapping[str, Array] = {
        "same": values,
        "nudged": nudged,
        "zero": 0 * values,
        "negative": -values - size,
        "large": 2 * values + max(size, 1),
    }
    others = {other: off_zero(each) for other, each in first.items()}
    trials: list[Parameters] = [others | {name: np.clip(x, low, high)} for x in changes.values()]
    ends, finals = trial_phases(system, solver, batch[np.zeros(len(trials), int)], trials)
    end = dict(zip(changes, ends, strict=True))
    moved = _distance(end["same"], batch.starts[0])
    effect = _distance(end["nudged"], end["same"])
    unit = _NUDGE * size * moved / effect if effect > 0 and moved > 0 else size

    if is_positive and name not in solver.bounds:
        is_step_size = moved > 0 and _distance(end["zero"], batch.starts[0]) == 0
        if is_step_size or np.isnan(end["negative"]).any():
            low = 0
        if values.max() < 1 and np.isnan(end["large"]).any():
            low, high = 0, 1
    has_effect = not all(_distance(each, end["same"]) == 0 for each in ends)
    has_effect |= solver.designs_precoders and np.ptp(finals) != 0
    return Behaviour(has_effect, min(unit, max(size, 1)), low, high)


def _distance(phases: Array, others: Array) -> float:
    """In radians, without whole turns and rounding errors."""
    return round(float(np.linalg.norm(np.exp(1j * phases) - np.exp(1j * others))), 10)
