"""The floor for every comparison."""

from simband.arrays import Array
from simband.objective.objective import Objective
from simband.solvers.solver import Solver


class RandomPhases(Solver):
    """The start phases as they are, with P1 only."""

    label = "Random"
    batched = True
    searches_phases = False

    def run(self, objective: Objective, phases: Array) -> Array:
        return phases
