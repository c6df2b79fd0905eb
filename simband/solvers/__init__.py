"""The phase solvers (P2), by name."""

from typing import Any

from simband.settings import Choice
from simband.solvers.baselines import GdBacktracking, GdHalving, RandomPhases
from simband.solvers.gd import Du, Gd, GdTuned
from simband.solvers.lbfgs import Lbfgs
from simband.solvers.mbdu import Mbdu, MbduMomentum, MbduSteps
from simband.solvers.neural import Neural
from simband.solvers.phasor import Phasor
from simband.solvers.solver import Solver

METHODS: dict[str, type[Solver]] = {
    "gd": Gd,
    "du": Du,
    "mbdu": Mbdu,
    "mbdu-steps": MbduSteps,
    "mbdu-momentum": MbduMomentum,
    "random": RandomPhases,
    "gd-tuned": GdTuned,
    "gd-backtracking": GdBacktracking,
    "gd-halving": GdHalving,
    "lbfgs": Lbfgs,
    "phasor": Phasor,
    "neural": Neural,
}
METHOD_NAMES = Choice(tuple(METHODS))


def make_solver(method: str, **settings: Any) -> Solver:
    """Make an untrained built-in solver.

    Parameters
    ----------
    method : str
        "gd", "du", "mbdu", "mbdu-steps", "mbdu-momentum", "random", "gd-tuned", "gd-backtracking",
        "gd-halving", "lbfgs", "phasor" or "neural".
    **settings
        The keys of the configuration's `solver` section, which `Solver` describes.

    Returns
    -------
    Solver

    Examples
    --------
    >>> simband.make_solver("mbdu", stages=6, outer=2).is_trainable
    True
    """
    return METHODS[METHOD_NAMES.checked("method", method)](**settings)
