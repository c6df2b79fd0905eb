"""Refusing what cannot fit in memory, before anything is allocated."""

from simband.circuit.nodes import expected_node_count
from simband.circuit.system import System
from simband.config.setup import Setup
from simband.link.memory import batch_size, factor_bytes, link_bytes, solving_bytes
from simband.machine import check_memory
from simband.solvers.solver import Solver
from simband.solvers.unfolded import UnfoldedSolver
from simband.training.backprop import TAPE_BYTES

_INTERPRETER = 150 * 2**20


def job_bytes(setup: Setup, trained: Solver | None = None) -> int:
    """An estimate of one worker's peak, with the training of `trained` if that is given."""
    system, needed = setup.system, _INTERPRETER + solving_bytes(setup.system)
    if trained is None:
        return needed
    needed += 16 * setup.training.channels * system.subcarriers * system.users * system.atoms
    if isinstance(trained, UnfoldedSolver) and trained.learned:
        stages = trained.stages * (1 if setup.training.backprop == "blockwise" else trained.outer)
        taped = stages * min(setup.training.batch, batch_size(system))
        nodes = expected_node_count(system)
        waves = 64 * nodes * system.layers * system.atoms * system.antennas
        needed += min(TAPE_BYTES, taped * factor_bytes(system, nodes))
        needed += taped * (waves + link_bytes(system) // 4)
    return needed


def check_job_fits(setup: Setup, trained: Solver | None = None, remote: bool = False) -> int:
    """Returns the estimate. A `remote` job is left for its worker to check."""
    needed = job_bytes(setup, trained)
    if remote:
        return needed
    more = ", or training.channels" if trained else ""
    check_memory(
        needed,
        f"system: {_size_of(setup.system)}",
        f"lower system.rows, system.columns, system.layers or the bands' subcarriers{more}",
    )
    return needed


def _size_of(system: System) -> str:
    return (
        f"a stack of {system.layers} × {system.rows} × {system.columns} atoms "
        f"with {system.users} users on {system.subcarriers} subcarriers"
    )
