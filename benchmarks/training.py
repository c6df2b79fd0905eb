"""What `training.method: auto` reaches with no other setting, from random phases.

It takes about an hour. `python -m benchmarks.training 0 1` prints only those cases.
"""

import runpy
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import simband
from benchmarks import rules
from simband.report.tables import markdown

_CHANNELS = 200
_SEED = 2026  # of the test channels. No constant of the training was chosen on them
_EXAMPLE = Path(__file__).parents[1] / "examples" / "rms_momentum.py"
_RULES = {
    "DU": "du",
    "MBDU": "mbdu",
    "the README's": runpy.run_path(str(_EXAMPLE))["RmsMomentum"],
    "Adam": rules.Adam,
    "a two-layer network": rules.Network,
    "signs": rules.Signs,
    "AdaGrad": rules.AdaGrad,
    "conjugate gradient": rules.ConjugateGradient,
}
_SYSTEMS = {
    "paper": {},
    "grounded": {"preset": "grounded"},
    "classic, 7 layers": {"preset": "classic", "system": {"layers": 7}},
    "mimo": {"preset": "mimo"},
    "mimo, 7 layers": {"preset": "mimo", "system": {"layers": 7, "receiver_layers": 7}},
    "paper, 3 layers, 10 m": {"system": {"layers": 3, "rows": 5, "columns": 5, "distance": 10}},
    "classic, Rician, 30 dBm": {
        "preset": "classic",
        "system": {"layers": 3, "rician_factor_db": 5, "power": "30 dBm"},
    },
}
_CASES = [  # the system, the rule, its evaluations, and the number of trainings
    ("paper", "DU", 30, 3),
    *(("paper", "MBDU", evaluations, 3) for evaluations in (6, 12, 30)),
    *(("paper", "the README's", evaluations, 3) for evaluations in (12, 30)),
    ("paper", "Adam", 30, 3),
    ("paper", "a two-layer network", 12, 3),
    *(
        (system, rule, evaluations, 1)
        for system in ("grounded", "classic, 7 layers", "mimo")
        for rule in ("MBDU", "the README's")
        for evaluations in (12, 30)
    ),
    # These played no part in tuning.
    *(("paper", rule, 12, 1) for rule in ("signs", "AdaGrad", "conjugate gradient")),
    *((system, "MBDU", 12, 1) for system in list(_SYSTEMS)[-3:]),
]
# On the presets, `backprop` gets the keys that suit it best there.
_BLOCKWISE = {
    "backprop": "blockwise",
    "step_scale": "log",
    "decay": "linear",
    "learning_rate": 0.05,
}
_HEADER = ["System", "Rule", "Evaluations", "Untrained", "backprop", "auto", "Training (s)"]


def _row(system_name: str, rule: str, evaluations: int, repeats: int) -> list[str]:
    budget = {"stages": 6, "outer": evaluations // 6, "start": "random"}
    study = simband.load_config({**_SYSTEMS[system_name], "solver": budget})
    solver = study.solver(_RULES[rule])
    channels = simband.draw_channels(study.system, _CHANNELS, seed=_SEED)

    def rate(tested: simband.Solver) -> float:
        return float(simband.solve(study.system, tested, channels).rate.mean())

    def trained(method: str, repeat: int = 0) -> simband.Solver:
        is_preset = method == "backprop" and study.training.method
        training = replace(study.training, method=method, **(_BLOCKWISE if is_preset else {}))
        return simband.train(study.system, solver, training, repeat=repeat).solver

    began = time.process_time()
    models = [trained("auto", repeat) for repeat in range(repeats)]
    seconds = (time.process_time() - began) / repeats
    try:
        by_backprop = f"{rate(trained('backprop')):.2f}"
    except simband.RunError:
        by_backprop = "refused"
    rates = f"{rate(solver):.2f}", by_backprop, f"{np.mean([*map(rate, models)]):.2f}"
    return [system_name, rule, str(evaluations), *rates, f"{seconds:.0f}"]


def table() -> list[list[str]]:
    return [_HEADER, *(_row(*case) for case in _CASES)]


if __name__ == "__main__":
    for number in sys.argv[1:]:
        print(markdown([_HEADER, _row(*_CASES[int(number)])]), flush=True)
