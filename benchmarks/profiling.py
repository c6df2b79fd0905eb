"""Where the time goes."""

import cProfile
import pstats
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

# By file, or by file and function.
_PARTS = {
    "lu.py:<listcomp>": "LU factorisation",
    "lu.py:__init__": "LU factorisation",
    "lu.py:solve": "Triangular solves",
    "two_layer.py:__init__": "Building the matrices",
    "lu.py:times": "Matrix products and bounces",
    "two_layer.py:solve": "Matrix products and bounces",
    "bounces.py": "Matrix products and bounces",
    "water_filling.py": "Rates and water-filling",
    "rates.py": "Rates and water-filling",
    "mmse.py": "Rates and water-filling",
}
_REST = "Other NumPy calls and Python"
PART_NAMES = (*dict.fromkeys(_PARTS.values()), _REST)


def shares(call: Callable[[], Any], repeats: int) -> dict[str, float]:
    profile = cProfile.Profile(builtins=False)
    profile.runcall(lambda: [call() for _ in range(repeats)])
    seconds: Counter[str] = Counter()
    for (path, _, function), (_, _, own, *_) in pstats.Stats(profile).stats.items():
        file = Path(path).name
        seconds[_PARTS.get(f"{file}:{function}", _PARTS.get(file, _REST))] += own
    return {name: seconds[name] / seconds.total() for name in PART_NAMES}
