"""A trained solver, with the record of its training."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.errors import RunError
from simband.solvers.solver import Solver


@dataclass(frozen=True, eq=False)
class Model:
    """A trained solver, with the record of its training. `train` and `load_model` return one.

    Attributes
    ----------
    solver : Solver
        The solver with its learned `parameters`, ready for `solve`.
    configuration : dict
        The seed, and the settings of the system, the solver and the training.
    learning_curve : array [epoch]
        The mean value of the objective on the training channels: for the sum rate, in Mbit/s.
    skipped : int
        How often a channel's gradient was not finite, and was left out.
    channel_signatures : array [sample, 4] or None
        If its channels were given and not drawn: numbers by which a test knows them again.
    validation_curve : array [epoch]
        As `learning_curve`, on the validation channels. It is NaN where none was judged.
    validation : array [sample]
        The goal's value on each validation channel, with the returned parameters.
    summary : str
        What training did, in words.
    seconds : float
        The processor time of the training, or NaN if that is not known.

    Examples
    --------
    >>> system, solver = simband.System(rows=2, columns=2), simband.make_solver("du", outer=1)
    >>> model = simband.train(system, solver, simband.Training(epochs=1, channels=2))
    >>> model.solver.parameters["step"].shape
    (1, 6)
    """

    solver: Solver
    configuration: dict[str, Any]
    learning_curve: Array = field(default_factory=lambda: np.empty(0))
    skipped: int = 0
    channel_signatures: Array | None = None
    validation_curve: Array = field(default_factory=lambda: np.empty(0))
    validation: Array = field(default_factory=lambda: np.empty(0))
    summary: str = ""
    seconds: float = np.nan


class TrainingStopped(RunError):
    """Training cannot go on. `model` is the best one so far."""

    def __init__(self, message: str, model: Model | None = None) -> None:
        super().__init__(message, model)
        self.model = model

    def __str__(self) -> str:
        return str(self.args[0])
