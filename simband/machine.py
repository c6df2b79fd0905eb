"""What the machine offers."""

import contextlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

from simband.errors import InputError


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


def check_memory(needed: int, what: str, mend: str) -> None:
    if needed > machine_bytes():
        raise InputError(
            f"{what} needs about {gigabytes(needed)} of memory, "
            f"and this machine has {gigabytes(machine_bytes())}; {mend}"
        )


def gigabytes(count: int) -> str:
    return f"{count / 1e9:,.1f} GB"
