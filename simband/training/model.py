"""A trained solver, with the record of its training."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.solvers.solver import Solver


@dataclass(frozen=True, eq=False)
class Model:
    solver: Solver
    configuration: dict[str, Any]  # the seed, system, solver and training that made it
    learning_curve: Array = field(default_factory=lambda: np.empty(0))  # [epoch], in Mbit/s
    skipped: int = 0  # how often a channel's gradient was not finite, and so left out
