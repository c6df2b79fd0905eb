"""From channels to a solution: start, run, round, and report what is really delivered."""

import time
from dataclasses import replace

import numpy as np

from simband.arrays import Array
from simband.channel.model import ChannelRows, estimated_rows, system_for
from simband.channel.samples import Channels, check_channels
from simband.circuit.cells.atoms import is_discrete, nearest_phases
from simband.circuit.threads import one_blas_thread
from simband.errors import RunError
from simband.objective.memory import batch_size
from simband.objective.objective import Objective
from simband.solvers.random import RandomPhases
from simband.solvers.rounding import refined_on_grid
from simband.solvers.solution import Solution, delivered
from simband.solvers.solver import Solver, check_solver, objective_for
from simband.solvers.starts import design_system, start_phases
from simband.system import System, check_system

History = list[float]
# Over the estimate at the start. Below it, the coarse field or the rounding may have misled.
_CLEAR_GAIN = 1.25


def solve(system: System, solver: Solver, channels: Channels) -> Solution:
    """Choose phases and precoders for each channel."""
    return solve_recording(system, solver, channels, None)


def solve_recording(
    system: System, solver: Solver, channels: Channels, histories: list[History] | None
) -> Solution:
    """Adds to `histories`, for each channel, its rate after 0, 1, 2... evaluations.

    That is the best that the solver has seen by then. The last is the rate that is delivered.
    """
    check_system(system)
    check_solver(solver)
    check_channels(channels, system)
    solver.check_serves(system)
    system, size = system_for(channels, system), batch_size(system)
    with one_blas_thread():
        batches = (channels.part(first, first + size) for first in range(0, len(channels), size))
        return Solution.joined([_solve_batch(system, solver, each, histories) for each in batches])


def _solve_batch(
    system: System, solver: Solver, channels: Channels, histories: list[History] | None
) -> Solution:
    # A user's solver may want to aim for the grid itself.
    design = replace(design_system(system, solver), phase_bits=system.phase_bits)
    starts, known = start_phases(design, solver, channels), estimated_rows(design, channels)
    objective = objective_for(solver, design, known)  # its circuit is shared, so not on the clock
    objective.history = None if histories is None else []
    began = time.thread_time()
    alone: list[Objective] = []
    is_as_designed = (design.model, design.cell) == (system.model, system.cell)
    is_guarded = solver.never_below_start and is_as_designed and system.layers
    estimates: list[Array] | None = [] if is_guarded else None
    if not system.layers:
        phases = starts
    elif solver.batched:
        phases = _run(solver, objective, starts, estimates)
    else:
        phases = _run_one_by_one(solver, objective, known, starts, alone, estimates)

    is_plain = solver.rounding == "nearest" or isinstance(solver, RandomPhases)
    if is_discrete(system) and system.layers and not is_plain:
        phases = refined_on_grid(objective, phases, system)
    last = objective.held if is_as_designed else None
    solution = delivered(system, channels, nearest_phases(system, phases), objective.link, last)
    if estimates and np.any(_merit(solution, solver) < _CLEAR_GAIN * np.hstack(estimates)):
        unchanged = delivered(system, channels, nearest_phases(system, starts), objective.link)
        solution = solution.where(_merit(solution, solver) >= _merit(unchanged, solver), unchanged)
    seconds = (time.thread_time() - began) / len(channels)

    if histories is not None:
        at_start = objective_for(solver, design, known).allocate(starts).rate
        for sample, (first, rate) in enumerate(zip(at_start, solution.rate, strict=True)):
            seen = [rates[0] for rates in alone[sample].history or ()] if alone else []
            seen += [rates[sample] for rates in objective.history or ()]
            best = np.maximum.accumulate([first, *(each for each in seen if not np.isnan(each))])
            histories.append([*best[1:], rate])
    own = np.array([each.evaluations for each in alone]) if alone else solution.evaluations
    return replace(solution, evaluations=own + objective.counts, seconds=solution.seconds + seconds)


def _merit(solution: Solution, solver: Solver) -> Array:
    rates = solution.estimated_rates
    assert rates is not None
    is_fair = solver.search_settings.goal == "max-min"
    return rates.shape[-1] * rates.min(axis=-1) if is_fair else rates.sum(axis=-1)


def _run_one_by_one(
    solver: Solver,
    batch: Objective,
    known: ChannelRows,
    starts: Array,
    alone: list[Objective],
    estimates: list[Array] | None,
) -> Array:
    """Leaves each channel's objective in `alone`, and their answers to P1 in the `batch`."""
    phases = []
    for sample, start in enumerate(starts):
        alone.append(objective := objective_for(solver, batch.system, known[sample]))
        objective.history = None if batch.history is None else []
        phases.append(_run(solver, objective, start, estimates))
        objective.release()
    held = [objective.held for objective in alone if objective.held is not None]
    batch.held = np.concatenate(held) if len(held) == len(alone) else None
    return np.array(phases)


def _run(
    solver: Solver, objective: Objective, start: Array, estimates: list[Array] | None
) -> Array:
    if estimates is not None:  # the solver's first evaluation is this one, and is not repeated
        estimates.append(objective.estimate(start))
    phases = np.asarray(solver.run(objective, start.copy()))
    name = f"{type(solver).__name__}.run"
    if phases.dtype.kind not in "iuf" or phases.shape not in (start.shape, (start.size,)):
        raise RunError(
            f"{name} returned {phases.dtype.name} of shape {phases.shape}; "
            f"return real phases of shape {start.shape}"
        )
    if not np.isfinite(phases).all():
        raise RunError(f"{name} returned NaN or infinite phases")
    return phases.astype(float).reshape(start.shape)
