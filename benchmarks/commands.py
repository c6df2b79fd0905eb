"""Whole commands, each in a process of its own: their time and their peak memory."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

ALL_CORES = os.sched_getaffinity(0)
# The process reports its own peak. The one that the kernel tells its parent includes the parent's.
_MEASURED_COMMAND = f"""
import atexit, os
from simband.cli import main
os.sched_setaffinity(0, {ALL_CORES})
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
main()
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float  # at its peak, without any workers


def run(folder: str, command: str, **changes: object) -> Cost:
    settings = [f"--set={key.replace('__', '.')}={value}" for key, value in changes.items()]
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _MEASURED_COMMAND, *command.split(), *settings],
        cwd=folder,
        stdout=subprocess.PIPE,
        check=True,
    )
    return Cost(time.perf_counter() - began, int(done.stdout.split()[-1]) * 1024 / 1e9)


def in_scratch(command: str, **changes: object) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        return run(folder, command, **changes)


def help_seconds() -> float:
    return float(np.median([in_scratch("--help").seconds for _ in range(9)]))


def large_solve() -> Cost:
    return in_scratch(
        "solve --method mbdu --workers 1",
        system__rows=16,
        system__columns=16,
        system__layers=4,
        system__users=4,
        system__antennas=4,
        system__bands__subcarriers=1024,
        evaluation__channels=1,
    )


def large_training() -> Cost:
    """One batch at 23 × 22 atoms. Later batches need no more."""
    return in_scratch(
        "train --method mbdu --workers 1",
        system__rows=23,
        system__columns=22,
        training__epochs=1,
        training__channels=2,
        evaluation__channels=1,
    )


def memory_by_channels(count: int) -> Cost:
    return in_scratch(
        "solve --method gd --stages 1 --outer 1 --workers 1", evaluation__channels=count
    )


def two_workers() -> tuple[float, bool]:
    """The speed of two workers over one, and whether they give the same bits."""
    seconds, rates = {1: 0.0, 2: 0.0}, []
    for workers in 1, 2, 2, 1:  # so that a drift in the machine's speed cancels
        with tempfile.TemporaryDirectory() as folder:
            command = f"sweep --figure T_vs_rate --workers {workers}"
            seconds[workers] += run(folder, command, training__epochs=4).seconds
            with h5py.File(Path(folder, "results", "T_vs_rate.h5")) as file:
                rates.append(file["rate"][()].tobytes())
    return seconds[1] / seconds[2], len(set(rates)) == 1
