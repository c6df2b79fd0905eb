"""`neural`, trained by its own recipe, beside `phasor` with the same start and evaluations.

It takes about 15 minutes. `python -m benchmarks.neural 0 1` prints only those cases.
"""

import sys
import time
from dataclasses import replace

import numpy as np

import simband
from simband.report.tables import markdown

_CHANNELS = 300
_RANDOM = {"solver": {"start": "random"}}
_CASES = [
    ("Paper", {}, 6),
    ("Paper", {}, 12),
    ("classic, 7 layers", {"preset": "classic", "system": {"layers": 7}, **_RANDOM}, 12),
    ("grounded", {"preset": "grounded", **_RANDOM}, 12),
    ("mimo", {"preset": "mimo", **_RANDOM}, 12),
    ("Paper", {}, 30),
]
_OTHER_SYSTEMS = {  # for the first case's models
    "4 layers": {"layers": 4},
    "10 m": {"distance": 10},
    "4 users and antennas": {"users": 4, "antennas": 4},
}
_HEADER = [
    *("System", "Evaluations", "Training (s)", "neural (Mbit/s)", "Over untrained phasor"),
    *("Over trained phasor", "Time to solve, over phasor's", "Over phasor in that time"),
]


def _rows(name: str, settings: dict, evaluations: int, others: dict) -> list[list[str]]:
    study = simband.load_config(settings)
    neural, phasor = (
        replace(study.solver(method), stages=evaluations, outer=1)
        for method in ("neural", "phasor")
    )
    began = time.process_time()
    neural = simband.train(study.system, neural).solver
    seconds = f"{time.process_time() - began:.0f}"
    solvers = neural, phasor, simband.train(study.system, phasor).solver
    rows = [[name, str(evaluations), seconds, *_compared(study.system, *solvers)]]
    for other, changes in others.items():
        compared = _compared(replace(study.system, **changes), *solvers)
        rows.append([f"That model on {other}", str(evaluations), "none", *compared])
    return rows


def _compared(system: simband.System, *solvers: simband.Solver) -> list[str]:
    channels = simband.draw_channels(system, _CHANNELS)
    ours, untrained, trained = (simband.solve(system, solver, channels) for solver in solvers)
    cost = ours.seconds.sum() / untrained.seconds.sum()
    longer = replace(solvers[1], stages=round(cost * solvers[1].stages))
    in_that_time = simband.solve(system, longer, channels)

    def over(other: simband.Solution) -> str:
        """The ratio of the mean rates, with its 95% interval from the paired differences."""
        ratio = ours.rate.mean() / other.rate.mean()
        spread = 1.96 * np.std(ours.rate - ratio * other.rate) / np.sqrt(_CHANNELS)
        return f"{ratio:.3f} ± {spread / other.rate.mean():.3f}"

    rate = f"{ours.rate.mean():.2f}"
    return [rate, over(untrained), over(trained), f"{cost:.2f}", over(in_that_time)]


def table(cases: list[int] | None = None) -> list[list[str]]:
    rows = [_HEADER]
    for case in cases or range(len(_CASES)):
        rows += _rows(*_CASES[case], {} if case else _OTHER_SYSTEMS)
    return rows


if __name__ == "__main__":
    for case in sys.argv[1:]:
        print(markdown(table([int(case)])), flush=True)
