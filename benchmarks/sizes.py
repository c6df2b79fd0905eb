"""How long a whole `simband solve` takes, from the paper's system to the largest published."""

from typing import Any

from benchmarks import commands
from simband import Band, System, make_solver
from simband.config.setup import Setup
from simband.runs.job import job_bytes
from simband.training.recipe import Evaluation


def wide(model: str, layers: int, side: int, subcarriers: int = 1) -> dict[str, Any]:
    """At λ/2 with 4 users and antennas, as most published stacks are."""
    band = {"frequency": 28e9, "subcarrier_width": 1e6, "subcarriers": subcarriers}
    shape = {"layers": layers, "rows": side, "columns": side, "depth": max(5, layers)}
    return {"model": model, **shape, "pitch": 0.5, "users": 4, "antennas": 4, "bands": [band]}


def system_of(settings: dict[str, Any]) -> System:
    bands = {"bands": [Band(**band) for band in settings["bands"]]} if "bands" in settings else {}
    return System(**{**settings, **bands})


_MANY = [
    {"frequency": f, "subcarrier_width": w, "subcarriers": 256}
    for f, w in ((3.5e9, 12e4), (17.5e9, 48e4))
]
_CASES = {
    "The paper's: circuit, 2 layers of 7×7 at λ/4, 8 subcarriers": ({}, 200),
    "The same with 512 subcarriers": ({"bands": _MANY}, 20),
    "Circuit, 7 layers of 10×10": (wide("circuit", 7, 10), 20),
    "Circuit, 8 layers of 32×32": (wide("circuit", 8, 32), 1),
    "The same with ground planes": (wide("circuit", 8, 32) | {"ground_plane": 0.25}, 1),
    "Cascade, 7 layers of 10×10": (wide("cascade", 7, 10), 200),
    "The same with a receiver of 7 layers": (wide("cascade", 7, 10) | {"receiver_layers": 7}, 200),
    "Cascade, 25 layers of 64×64": (wide("cascade", 25, 64), 1),
    "The same with 8 subcarriers": (wide("cascade", 25, 64, 8), 1),
}


def table() -> list[list[str]]:
    rows = [["System", "Channels", "Seconds", "Peak memory (GB)", "Its estimate (GB)"]]
    for name, (system, count) in _CASES.items():
        sections = {
            "system": system,
            "solver": {"start": "random"},
            "evaluation": {"channels": count},
        }
        cost = commands.run("solve --method phasor --workers 1", **sections)
        setup = Setup(system_of(system), evaluation=Evaluation(count))
        estimate = job_bytes(setup, make_solver("phasor")) / 1e9
        rows.append(
            [name, str(count), f"{cost.seconds:.1f}", f"{cost.gigabytes:.2f}", f"{estimate:.2f}"]
        )
    return rows
