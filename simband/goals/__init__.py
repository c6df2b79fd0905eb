"""The goals by name. A new one is a class in `built_in.py`, and an entry in `GOALS`."""

from simband.errors import SettingError
from simband.goals import built_in
from simband.goals.channel_goal import ChannelGoal, PenalisedChannelGoal
from simband.goals.goal import Goal
from simband.goals.penalised import Penalised
from simband.settings import ChoiceOrOwn
from simband.system import System

GOALS: dict[str, Goal] = {
    goal.name: goal
    for goal in (
        built_in.SumRate(),
        built_in.MaxMin(),
        built_in.WeightedSumRate(),
        built_in.ProportionalFair(),
        built_in.EnergyEfficiency(),
    )
}
GOAL_NAMES = ChoiceOrOwn(tuple(GOALS), Goal)


def goal_for(system: System, goal: str | Goal) -> Penalised:
    """What the search climbs on this system, for a goal or its name."""
    goal = GOAL_NAMES.checked("goal", goal)
    if isinstance(goal, str) and goal not in GOALS:
        raise SettingError(
            "solver.goal",
            f"'{goal}' is code, and a stored file never makes simband run code; if you trust it, "
            "set solver.goal to it yourself, or in Python pass the class as goal=",
        )
    goal = (GOALS[goal] if isinstance(goal, str) else goal).for_system(system)
    return PenalisedChannelGoal(goal) if isinstance(goal, ChannelGoal) else Penalised(goal)
