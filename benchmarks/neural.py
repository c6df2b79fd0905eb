"""`neural` beside `phasor`, with the same start, evaluations and default training.

It takes about half an hour. `python -m benchmarks.neural 0 1` prints only those cases.
"""

import sys
import time
from dataclasses import replace

import numpy as np

import simband
from simband.report.tables import markdown

_CHANNELS = 300
_SEED = 2026  # of the test channels. No constant of either solver was chosen on them
_CASES = [  # a name, the configuration, the start, the evaluations, and the number of trainings
    *(("paper", {}, "random", evaluations, 3) for evaluations in (6, 12, 30)),
    ("paper", {}, "prepared", 6, 1),
    ("classic, 7 layers", {"preset": "classic", "system": {"layers": 7}}, "random", 12, 1),
    ("mimo", {"preset": "mimo"}, "random", 12, 1),
]
_HEADER = [
    *("System", "Start", "Evaluations", "Training (s)", "neural (Mbit/s)"),
    *("Over untrained phasor", "Over trained phasor", "Time to solve, over phasor's"),
]


def _row(name: str, settings: dict, start: str, evaluations: int, repeats: int) -> list[str]:
    system = simband.load_config(settings).system
    channels = simband.draw_channels(system, _CHANNELS, seed=_SEED)
    neural, phasor = (
        replace(simband.load_config(settings).solver(x), stages=evaluations, outer=1, start=start)
        for x in ("neural", "phasor")
    )

    def models(solver: simband.Solver) -> list[simband.Solver]:
        return [simband.train(system, solver, repeat=each).solver for each in range(repeats)]

    def tested(solvers: list[simband.Solver]) -> tuple[np.ndarray, float]:
        """Each channel's mean rate over the models, and the time to solve."""
        found = [simband.solve(system, solver, channels) for solver in solvers]
        return np.mean([x.rate for x in found], axis=0), np.mean([x.seconds for x in found])

    began = time.process_time()
    trained = models(neural)
    seconds = (time.process_time() - began) / repeats
    rates, own_time = tested(trained)
    untrained_rates, its_time = tested([phasor])

    def over(others: np.ndarray) -> str:
        """The ratio of the mean rates, with its 95% interval from the paired differences."""
        ratio = rates.mean() / others.mean()
        spread = 1.96 * np.std(rates - ratio * others) / np.sqrt(_CHANNELS)
        return f"{ratio:.3f} ± {spread / others.mean():.3f}"

    ratios = over(untrained_rates), over(tested(models(phasor))[0]), f"{own_time / its_time:.2f}"
    return [name, start, str(evaluations), f"{seconds:.0f}", f"{rates.mean():.2f}", *ratios]


def table() -> list[list[str]]:
    return [_HEADER, *(_row(*case) for case in _CASES)]


if __name__ == "__main__":
    for number in sys.argv[1:]:
        print(markdown([_HEADER, _row(*_CASES[int(number)])]), flush=True)
