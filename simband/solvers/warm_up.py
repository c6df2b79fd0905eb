"""The warm-up of a search with no digital precoder.

At poor phases P1 silences most users, and a silent user has no gradient to win its power back with.
So a search keeps equal powers for the first half of its steps.
"""

from simband.arrays import Array
from simband.objective.objective import Objective
from simband.objective.point import Point


def warm_up_steps(objective: Objective, steps: int) -> int:
    """How many of a search's `steps` keep equal powers."""
    return -(-steps // 2) if objective.precoding.needs_warm_up else 0


def allocated(objective: Objective, phases: Array, step: int, steps: int) -> Point:
    """The point at step number `step` of `steps`: with equal powers at first, then with P1's."""
    if step < warm_up_steps(objective, steps):
        return objective.open(phases)
    return objective.allocate(phases)
