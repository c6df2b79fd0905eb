"""Refusing what cannot fit in memory, before anything is allocated."""

import math

from simband.config.setup import Setup
from simband.machine import check_memory
from simband.objective.memory import (
    batch_size,
    expected_node_count,
    link_bytes,
    solving_bytes,
    stack_bytes,
    training_channel_bytes,
)
from simband.precoding import precoding_bytes
from simband.solvers.solver import Solver
from simband.training.backprop import TAPE_BYTES

_INTERPRETER = 150 * 2**20


def job_bytes(setup: Setup, solver: Solver, trains: bool = False) -> int:
    """An estimate of one worker's peak."""
    channels = setup.training.channels if trains else setup.evaluation.channels
    needed = _INTERPRETER + solving_bytes(setup.system, channels)
    needed += _parameter_bytes(setup, solver, trains)
    needed += precoding_bytes(setup.system, solver.precoding, solver.search_settings.goal)
    return needed + _training_bytes(setup, solver) if trains else needed


def check_job_fits(setup: Setup, solver: Solver, trains: bool = False) -> int:
    """Returns the estimate."""
    needed = job_bytes(setup, solver, trains)
    if 2 * _parameter_bytes(setup, solver, trains) > needed:
        what = f"solver: a parameter for each of {solver.stages:,} × {solver.outer:,} stages"
        check_memory(needed, what, "lower solver.stages or solver.outer")
    system = setup.system
    more = ", training.channels or solver.stages" if trains else ""
    check_memory(
        needed,
        f"system: a stack of {system.layers} × {system.rows} × {system.columns} atoms "
        f"with {system.users} users on {system.subcarriers} subcarriers",
        f"lower system.rows, system.columns, system.layers or the bands' subcarriers{more}",
    )
    return needed


def _parameter_bytes(setup: Setup, solver: Solver, trains: bool) -> int:
    # Training adds Adam's moments, and a gradient or two trials for each channel of a batch.
    copies = 8 + 4 * min(setup.training.batch, setup.training.channels) if trains else 4
    return copies * solver.parameter_bytes(setup.system)


def _training_bytes(setup: Setup, solver: Solver) -> int:
    system = setup.system
    needed = setup.training.channels * training_channel_bytes(system)
    if solver.training_method == "backpropagation":
        stages = solver.stages * (1 if setup.training.backprop == "blockwise" else solver.outer)
        taped = stages * min(setup.training.batch, batch_size(system))
        nodes = expected_node_count(system)
        waves = 64 * nodes * math.prod(system.phase_shape) * system.antennas
        needed += min(TAPE_BYTES, taped * stack_bytes(system))
        needed += taped * (waves + link_bytes(system) // 4)
    return needed
