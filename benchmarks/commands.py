"""Whole commands, each in a process of its own: their time and their peak memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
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


def run(command: str, package: Path = PACKAGE, **sections: object) -> Cost:
    """In an empty folder, with the simband that lies in `package`."""
    settings = [f"--set={name}={json.dumps(values)}" for name, values in sections.items()]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", _MEASURED_COMMAND, *command.split(), *settings],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": str(package)},
            capture_output=True,
            text=True,
            check=True,
        )
    return Cost(time.perf_counter() - began, int(done.stdout.split()[-1]) * 1024 / 1e9)
