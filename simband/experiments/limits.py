"""Refusing what cannot fit in memory, before anything is allocated."""

import contextlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

from simband.circuit.nodes import expected_node_count
from simband.circuit.system import System
from simband.errors import InputError
from simband.experiments.setup import Setup
from simband.link.memory import batch_size, factor_bytes, link_bytes, solving_bytes
from simband.solvers.solver import Solver
from simband.solvers.unfolded import UnfoldedSolver
from simband.training.backprop import TAPE_BYTES

_INTERPRETER = 150 * 2**20


@cache
def machine_bytes() -> int:
    """The machine's memory, or the share of it that a container or a batch job has."""
    limits = [int(psutil.virtual_memory().total)]
    for path in _cgroup_limit_files():
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(path.read_text()))
    return min(limits)


def _cgroup_limit_files() -> Iterator[Path]:
    membership = Path("/proc/self/cgroup")
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controller, name = line.split(":", 2)
        if controller in ("", "memory"):  # version 2, version 1
            group = Path(name.lstrip("/"))
            file = "memory.limit_in_bytes" if controller else "memory.max"
            for level in group, *group.parents:
                yield Path("/sys/fs/cgroup", controller, level, file)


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


def check_memory(needed: int, what: str, mend: str) -> None:
    if needed > machine_bytes():
        raise InputError(
            f"{what} needs about {gigabytes(needed)} of memory, "
            f"and this machine has {gigabytes(machine_bytes())}; {mend}"
        )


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


def gigabytes(count: int) -> str:
    return f"{count / 1e9:,.1f} GB"


def _size_of(system: System) -> str:
    return (
        f"a stack of {system.layers} × {system.rows} × {system.columns} atoms "
        f"with {system.users} users on {system.subcarriers} subcarriers"
    )
