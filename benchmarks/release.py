"""Today's simband beside the last release, which is taken from the git history."""

import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from subprocess import PIPE
from typing import Any

from benchmarks import commands
from benchmarks.sizes import wide
from benchmarks.timing import side_by_side

COMMIT = "2a42e74"
_WORKER = """
import json, sys, simband
settings, samples, tolerance, work = json.loads(sys.argv[1])
if "bands" in settings:
    settings["bands"] = [simband.Band(**band) for band in settings["bands"]]
system = simband.System(**settings)
channels = simband.draw_channels(system, samples)
objective = simband.Objective(system, channels, tolerance=tolerance)
phases = channels.random_phases(system)
compiled = compile(work, "work", "exec")
for line in sys.stdin:
    for _ in range(int(line)):
        phases = phases + 0.1
        exec(compiled)
    print(flush=True)
"""
_GRADIENT = "objective.at(phases).gradient()"
_HESSIAN = "point = objective.at(phases); point.hessian_product(point.gradient())"
_AT_ONCE = 20  # channels for each request, so that the pipe's delay does not count
Timer = Callable[[Sequence[Path]], list[float]]  # the seconds that each package takes


def _evaluation(work: str, system: dict[str, Any], samples: int, tolerance: float) -> Timer:
    """The seconds of `work` for each channel."""

    def ask(process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        process.stdin.write(b"%d\n" % (_AT_ONCE // samples))
        if not process.stdout.readline():
            raise SystemExit("an evaluation failed")

    def seconds(packages: Sequence[Path]) -> list[float]:
        arguments = [sys.executable, "-c", _WORKER, json.dumps([system, samples, tolerance, work])]
        with contextlib.ExitStack() as stack:
            processes = [
                stack.enter_context(subprocess.Popen(arguments, 0, stdin=PIPE, stdout=PIPE, cwd=p))
                for p in packages
            ]
            batches = side_by_side({process: partial(ask, process) for process in processes})
        return [each / _AT_ONCE for each in batches.values()]

    return seconds


def _phasor(preset: str, precoding: str, channels: int) -> Timer:
    """Whole solves, in which P1 takes much of the time."""
    return partial(
        commands.in_turns,
        f"solve --method phasor --workers 1 --set preset={preset}",
        solver={"precoding": precoding, "start": "random"},
        evaluation={"channels": channels},
    )


_SOLVING: dict[str, Timer] = {
    "Rate and gradient to 1e-6, in a batch: the paper's system": _evaluation(
        _GRADIENT, {}, 20, 1e-6
    ),
    "The same: circuit, 7 layers of 10×10": _evaluation(
        _GRADIENT, wide("circuit", 7, 10) | {"depth": 5}, 20, 1e-6
    ),
    "Rate and gradient to 5e-3, one channel alone: the paper's system": _evaluation(
        _GRADIENT, {}, 1, 5e-3
    ),
    "The same with a Hessian product": _evaluation(_HESSIAN, {}, 1, 5e-3),
    "The same in a batch of 2, as in training": _evaluation(_HESSIAN, {}, 2, 5e-3),
    "Training MBDU: the paper's system": partial(
        commands.in_turns, "train --method mbdu --workers 1"
    ),
    "A whole solve of 12 steps: circuit, 8 layers of 32×32": partial(
        commands.in_turns,
        "solve --method gd --outer 2 --workers 1",
        system=wide("circuit", 8, 32),
        evaluation={"channels": 1},
    ),
    "phasor with wmmse: classic": _phasor("classic", "wmmse", 2000),
    "phasor with wmmse: the paper's system": _phasor("paper", "wmmse", 600),
    "phasor with no precoder: classic": _phasor("classic", "none", 2000),
    "phasor with no precoder: the paper's system": _phasor("paper", "none", 600),
}


def table() -> list[list[str]]:
    rows = [["Work", "The release (s)", "Today (s)", "Times as fast"]]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=commands.PACKAGE)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for name, seconds in _SOLVING.items():
            old, new = seconds([Path(folder), commands.PACKAGE])
            rows.append([name, f"{old:.3g}", f"{new:.3g}", f"{old / new:.2f}"])
    return rows
