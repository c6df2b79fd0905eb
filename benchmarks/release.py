"""Today's simband beside version 0.1.0, which is taken from the git history."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks import commands
from benchmarks.sizes import wide

COMMIT = "bb5d36d"
_GRADIENTS = """
import json, sys, time, simband
settings = json.loads(sys.argv[1])
if "bands" in settings:
    settings["bands"] = [simband.Band(**band) for band in settings["bands"]]
system = simband.System(**settings)
channels = simband.draw_channels(system, 20)
objective, phases = simband.Objective(system, channels.fading), channels.random_phases(system)
objective.at(phases).gradient()
laps = []
while sum(laps) < 2:
    began = time.perf_counter()
    objective.at(phases := phases + 0.1).gradient()
    laps.append(time.perf_counter() - began)
print(sorted(laps)[len(laps) // 2] / 20)
"""


def _gradient(system: dict[str, Any]) -> Callable[[Path], float]:
    arguments = [sys.executable, "-c", _GRADIENTS, json.dumps(system)]
    return lambda package: float(subprocess.check_output(arguments, cwd=package))


def _command(command: str, **sections: object) -> Callable[[Path], float]:
    return lambda package: commands.run(command, package, **sections).seconds


# Each with how often it is run. The two take turns, so that a drift in speed hits both.
_WORK = {
    "Rate and gradient to 1e-6, in a batch: the paper's system": (_gradient({}), 3),
    "The same: circuit, 7 layers of 10×10": (_gradient(wide("circuit", 7, 10) | {"depth": 5}), 2),
    "A whole solve of 12 steps: circuit, 8 layers of 32×32": (
        _command(
            "solve --method gd --outer 2 --workers 1",
            system=wide("circuit", 8, 32),
            evaluation={"channels": 1},
        ),
        1,
    ),
    "The paper's sweeps on all cores, with a fifth of the epochs and test channels": (
        _command("sweep --figure paper", training={"epochs": 8}, evaluation={"channels": 40}),
        1,
    ),
}


def table() -> list[list[str]]:
    rows = [["Work", "0.1.0 (s)", "Today (s)", "Times as fast"]]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=commands.PACKAGE)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for name, (seconds, rounds) in _WORK.items():
            laps = [(seconds(Path(folder)), seconds(commands.PACKAGE)) for _ in range(rounds)]
            old, new = (sum(each) / rounds for each in zip(*laps, strict=True))
            rows.append([name, f"{old:.3g}", f"{new:.3g}", f"{old / new:.2f}"])
    return rows
