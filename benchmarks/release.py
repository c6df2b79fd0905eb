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

COMMIT = "a770320"
_GRADIENTS = """
import json, sys, simband
settings = json.loads(sys.argv[1])
if "bands" in settings:
    settings["bands"] = [simband.Band(**band) for band in settings["bands"]]
system = simband.System(**settings)
channels = simband.draw_channels(system, 20)
objective, phases = simband.Objective(system, channels.fading), channels.random_phases(system)
for _ in sys.stdin:
    objective.at(phases := phases + 0.1).gradient()
    print(flush=True)
"""
Timer = Callable[[Sequence[Path]], list[float]]  # the seconds that each package takes


def _gradient(system: dict[str, Any]) -> Timer:
    def ask(process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        process.stdin.write(b"\n")
        if not process.stdout.readline():
            raise SystemExit("a gradient failed")

    def seconds(packages: Sequence[Path]) -> list[float]:
        arguments = [sys.executable, "-c", _GRADIENTS, json.dumps(system)]
        with contextlib.ExitStack() as stack:
            processes = [
                stack.enter_context(subprocess.Popen(arguments, 0, stdin=PIPE, stdout=PIPE, cwd=p))
                for p in packages
            ]
            batches = side_by_side({process: partial(ask, process) for process in processes})
        return [each / 20 for each in batches.values()]

    return seconds


_SOLVING: dict[str, Timer] = {
    "Rate and gradient to 1e-6, in a batch: the paper's system": _gradient({}),
    "The same: circuit, 7 layers of 10×10": _gradient(wide("circuit", 7, 10) | {"depth": 5}),
    "A whole solve of 12 steps: circuit, 8 layers of 32×32": partial(
        commands.in_turns,
        "solve --method gd --outer 2 --workers 1",
        system=wide("circuit", 8, 32),
        evaluation={"channels": 1},
    ),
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
