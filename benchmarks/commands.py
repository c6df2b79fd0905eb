"""Whole commands, each in a process of its own: their time and their peak memory."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
ALL_CORES = os.sched_getaffinity(0)
_TURN = 2.0  # seconds
_LOG = "printed.txt"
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


def run(command: str, **sections: object) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        printed = _ended(_started(command, PACKAGE, Path(folder), sections), Path(folder))
    return Cost(time.perf_counter() - began, int(printed.split()[-1]) * 1024 / 1e9)


def in_turns(command: str, packages: Sequence[Path], **sections: object) -> list[float]:
    """Each package's seconds. They take short turns, so that a drift in speed hits all alike."""
    seconds = [0.0] * len(packages)
    with contextlib.ExitStack() as stack:
        running = {}
        for index, package in enumerate(packages):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            process = _started(command, package, folder, sections)
            os.killpg(process.pid, signal.SIGSTOP)
            stack.callback(_kill, process)
            running[index] = process, folder
        while running:
            for index, (process, folder) in list(running.items()):
                began = time.perf_counter()
                os.killpg(process.pid, signal.SIGCONT)
                try:
                    process.wait(_TURN)
                except subprocess.TimeoutExpired:
                    os.killpg(process.pid, signal.SIGSTOP)
                else:
                    _ended(running.pop(index)[0], folder)
                seconds[index] += time.perf_counter() - began
    return seconds


def _started(
    command: str, package: Path, folder: Path, sections: dict[str, object]
) -> "subprocess.Popen[bytes]":
    """With the simband that lies in `package`, and in a group of its own with its workers."""
    settings = [f"--set={name}={json.dumps(values)}" for name, values in sections.items()]
    with open(folder / _LOG, "wb") as log:
        return subprocess.Popen(
            [sys.executable, "-c", _MEASURED_COMMAND, *command.split(), *settings],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": str(package)},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )


def _ended(process: "subprocess.Popen[bytes]", folder: Path) -> str:
    failed, printed = process.wait(), (folder / _LOG).read_text("utf-8")
    if failed:
        raise SystemExit(printed)
    return printed


def _kill(process: "subprocess.Popen[bytes]") -> None:
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
