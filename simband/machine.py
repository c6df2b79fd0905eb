"""What the machine offers: to this process, inside any container, batch job or ulimit."""

import contextlib
import sys
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

from simband.errors import InputError

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@cache
def machine_bytes() -> int:
    """The memory that all processes of a run share."""
    limits = [int(psutil.virtual_memory().total)]
    for folder in _cgroup_folders():
        for name in "memory.max", "memory.limit_in_bytes":
            limits += _numbers_in(folder / name)
    return min(limits)


def process_bytes() -> int:
    """The memory that one process may take, which `ulimit -v` and `ulimit -d` can lower."""
    limits = [machine_bytes()]
    if sys.platform != "win32":
        import resource

        for kind in resource.RLIMIT_AS, resource.RLIMIT_DATA:
            if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                unused = _unused_address_space() if kind == resource.RLIMIT_AS else 0
                limits.append(soft - unused)
    return max(0, min(limits))


def solver_clock() -> float:
    """This thread's processor time in seconds, or on Windows the time that has passed.

    Windows counts processor time in steps of 15.6 ms, which is longer than a quick solve.
    """
    return time.perf_counter() if sys.platform == "win32" else time.thread_time()


def check_memory(needed: int, what: str, fix: str) -> None:
    if needed > (offered := process_bytes()):
        source = "this machine has" if offered == machine_bytes() else "its ulimit leaves a process"
        raise InputError(
            f"{what} needs about {gigabytes(needed)} of memory, "
            f"and {source} {gigabytes(offered)}; {fix}"
        )


def gigabytes(count: int) -> str:
    return f"{count / 1e9:,.2f} GB"


@cache
def _unused_address_space() -> int:
    """Libraries map far more than they touch, and `ulimit -v` counts it."""
    memory = psutil.Process().memory_info()
    return int(memory.vms - memory.rss)


def _cgroup_folders() -> Iterator[Path]:
    """This process's groups for memory and those above them, in cgroups of version 1 or 2."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            group = Path(name.lstrip("/"))
            for level in group, *group.parents:
                yield _CGROUPS / ("memory" if controllers else "") / level


def _numbers_in(path: Path) -> list[int]:
    with contextlib.suppress(OSError, ValueError):  # absent, or "max"
        return [int(word) for word in path.read_text().split()]
    return []
