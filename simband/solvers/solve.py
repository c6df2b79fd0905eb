"""From channels to a solution: start, run, round, and report what is really delivered."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from simband.circuit.arrays import Array, wrap
from simband.circuit.circuit import circuit_of
from simband.circuit.field import SOLVING_TOLERANCE, checked_field
from simband.circuit.system import System, check_system
from simband.circuit.threads import one_blas_thread
from simband.errors import RunError
from simband.link.channels import Channels, check_channels, link_gain
from simband.link.memory import batch_size
from simband.link.objective import Objective
from simband.link.precoding import PRECODINGS
from simband.link.rates import DownlinkRate
from simband.solvers.prepared_start import prepared_start
from simband.solvers.random_phases import RandomPhases
from simband.solvers.rounding import nearest_on_grid, refined_on_grid
from simband.solvers.solver import PreparedStart, Solver, check_solver


@dataclass(frozen=True, eq=False)
class Solution:
    phases: Array  # [sample, layer, atom] in [0, 2π)
    precoders: Array  # [sample, subcarrier, antenna, user] in √W
    rate: Array  # [sample] in Mbit/s: the downlink rate of these phases and precoders
    evaluations: Array  # [sample]: how often the solver solved the stack
    seconds: Array  # [sample] of processor time, the last P1 included

    @staticmethod
    def joined(parts: Sequence["Solution"]) -> "Solution":
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Solution))
        return Solution(*map(np.concatenate, columns))


def solve(system: System, solver: Solver, channels: Channels) -> Solution:
    """Choose phases and precoders for each channel."""
    check_system(system)
    check_solver(solver)
    check_channels(channels, system)
    solver.check_serves(system)
    size = batch_size(system)
    with one_blas_thread():
        batches = (channels.part(first, first + size) for first in range(0, len(channels), size))
        return Solution.joined([_solve_batch(system, solver, batch) for batch in batches])


def design_system(system: System, solver: Solver) -> System:
    """The system that is optimised: with continuous phases, and in its `design_model`."""
    model = solver.design_model or system.model
    coupling = None if model == "cascade" else system.coupling
    return replace(system, model=model, coupling=coupling, phase_bits=None)


def start_phases(system: System, solver: Solver, channels: Channels) -> Array:
    """The user's phases if there are any; else the prepared start or random ones."""
    if channels.phases is not None:
        return channels.phases.copy()
    if not solver.starts_prepared:
        return channels.random_phases(system)
    start = prepared(system, solver).prepared_start
    assert start is not None
    return np.repeat(start.phases[None], len(channels), axis=0)


def prepared(system: System, solver: Solver) -> Solver:
    """The solver with a start for this system, if it uses one. A start suits one system only."""
    system, start = design_system(system, solver), solver.prepared_start
    if not solver.starts_prepared or (start and start.system_sha256 == system.sha256):
        return solver
    return replace(
        solver, prepared_start=PreparedStart(prepared_start(system).copy(), system.sha256)
    )


def _solve_batch(system: System, solver: Solver, channels: Channels) -> Solution:
    # A user's solver may want to aim for the grid itself.
    design = replace(design_system(system, solver), phase_bits=system.phase_bits)
    starts = start_phases(design, solver, channels)
    circuit_of(design, SOLVING_TOLERANCE)  # made once for all channels, so not on their clock
    began = time.thread_time()
    objective = Objective(design, channels.fading, precoding=solver.precoding)
    if solver.batched:
        phases, evaluations = _run(solver, objective, starts), np.zeros(len(channels), int)
    else:
        phases, evaluations = _run_one_by_one(solver, objective, channels.fading, starts)

    if system.phase_bits is None:
        phases = wrap(phases)
    elif solver.rounding == "nearest" or isinstance(solver, RandomPhases):
        phases = nearest_on_grid(phases, system.phase_bits)
    else:
        phases = refined_on_grid(objective, phases, system.phase_bits)

    # The last P1 and the reported rate use the real system, at a checked accuracy.
    channel = channels.fading * link_gain(system) @ checked_field(system, phases)
    precoding, widths = PRECODINGS[solver.precoding], system.widths / 1e6
    last = objective.held if design.model == system.model else None
    precoders = precoding.precoders(channel, precoding.allocate(channel, widths, last))
    return Solution(
        phases=phases,
        precoders=precoders * np.sqrt(system.power),
        rate=DownlinkRate(channel, precoders, widths).rates.sum(axis=-1),
        evaluations=evaluations + objective.evaluations,
        seconds=np.full(len(channels), (time.thread_time() - began) / len(channels)),
    )


def _run_one_by_one(
    solver: Solver, batch: Objective, fading: Array, starts: Array
) -> tuple[Array, Array]:
    phases, evaluations, held = [], [], []
    for one_fading, start in zip(fading, starts, strict=True):
        objective = Objective(batch.system, one_fading, precoding=solver.precoding)
        phases.append(_run(solver, objective, start))
        evaluations.append(objective.evaluations)
        if objective.held is not None:
            held.append(objective.held)
    batch.held = np.concatenate(held) if len(held) == len(fading) else None
    return np.array(phases), np.array(evaluations)


def _run(solver: Solver, objective: Objective, start: Array) -> Array:
    phases = np.asarray(solver.run(objective, start))
    name = f"{type(solver).__name__}.run"
    if phases.dtype.kind not in "iuf" or phases.shape not in (start.shape, (start.size,)):
        raise RunError(
            f"{name} returned {phases.dtype.name} of shape {phases.shape}; "
            f"return real phases of shape {start.shape}"
        )
    if not np.isfinite(phases).all():
        raise RunError(f"{name} returned NaN or infinite phases")
    return phases.astype(float).reshape(start.shape)
