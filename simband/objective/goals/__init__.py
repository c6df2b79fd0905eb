"""The goals by name."""

from simband.arrays import Array
from simband.objective.goals.goal import Goal, Outcome


class SumRate(Goal):
    name = "sum-rate"

    def values(self, outcomes: Outcome) -> Array:
        return outcomes.user_rates.sum(axis=-1)


class MaxMin(Goal):
    name = "max-min"

    def values(self, outcomes: Outcome) -> Array:
        return outcomes.user_rates.min(axis=-1)

    def scale(self, users: int) -> float:
        return users


GOALS: dict[str, Goal] = {goal.name: goal for goal in (SumRate(), MaxMin())}
