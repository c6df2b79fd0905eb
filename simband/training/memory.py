"""The memory of one process that trains or tests a solver."""

import math

from simband.machine import check_memory
from simband.objective import memory
from simband.precoding import precoding_bytes
from simband.solvers.solver import Solver
from simband.system import System
from simband.training.backprop import TAPE_BYTES
from simband.training.recipe import MOST_VALIDATION_CHANNELS, Training

_INTERPRETER = 150 * 2**20


def peak_bytes(system: System, solver: Solver, work: Training | int) -> int:
    """An estimate. The `work` is a training, or the number of channels in a test."""
    channels = memory.batch_size(system) if isinstance(work, Training) else work
    needed = _INTERPRETER + memory.solving_bytes(system, channels)
    needed += _parameter_bytes(system, solver, work)
    needed += precoding_bytes(system, solver.precoding, solver.search_settings.goal)
    return needed + _training_bytes(system, solver, work) if isinstance(work, Training) else needed


def check_fits(system: System, solver: Solver, work: Training | int) -> int:
    """Returns `peak_bytes`, or raises `InputError` if the machine lacks them."""
    needed = peak_bytes(system, solver, work)
    if 2 * _parameter_bytes(system, solver, work) > needed:
        what = f"solver: a parameter for each of {solver.stages:,} × {solver.outer:,} stages"
        check_memory(needed, what, "lower solver.stages or solver.outer")
    more = ", training.channels or solver.stages" if isinstance(work, Training) else ""
    check_memory(
        needed,
        f"system: a stack of {system.layers} × {system.rows} × {system.columns} atoms "
        f"with {system.users} users on {system.subcarriers} subcarriers",
        f"lower system.rows, system.columns, system.layers or the bands' subcarriers{more}",
    )
    return needed


def _parameter_bytes(system: System, solver: Solver, work: Training | int) -> int:
    copies = 4
    if isinstance(work, Training):  # Adam's moments, and a gradient or two trials for each channel
        copies = 8 + 4 * min(max(work.batch, 8), work.channels)
    return copies * solver.parameter_bytes(system)


def _training_bytes(system: System, solver: Solver, training: Training) -> int:
    channels = training.channels + (training.validation or MOST_VALIDATION_CHANNELS)
    needed = channels * memory.training_channel_bytes(system)
    if solver.learns_in_epochs and training.method != "evolution":
        stages = solver.stages * (1 if training.backprop == "blockwise" else solver.outer)
        taped = stages * min(training.batch, memory.batch_size(system))
        nodes = memory.expected_node_count(system)
        waves = 64 * nodes * math.prod(system.phase_shape) * system.antennas
        needed += min(TAPE_BYTES, taped * memory.stack_bytes(system))
        needed += taped * (waves + memory.link_bytes(system) // 4)
    return needed
