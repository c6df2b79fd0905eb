"""A user's goal, in a form that can be hashed and sent to a worker."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from simband.arrays import Array
from simband.config.plugins.user_code import UserCode, describe_failure, find_user_code
from simband.errors import InputError, RunError
from simband.goals.goal import Goal, Outcome
from simband.system import System


@dataclass(frozen=True)
class OwnGoal(Goal):
    """It carries the source code, and stands for an instance of the user's class."""

    typed: str  # as `file.py:Name`
    code: UserCode

    @property
    def name(self) -> str:
        return self.typed

    @property
    def identity(self) -> str:
        return f"{self.typed}@{self.code.sha256}"

    def load(self) -> Goal:
        """Call it once before a user's solver runs, since that keeps other code's modules out."""
        return _instance(self)

    def for_system(self, system: System) -> Goal:
        bound = super().for_system(system)
        object.__setattr__(bound, "_own", self.load().for_system(system))
        return bound

    def values(self, outcomes: Outcome) -> Array:
        try:
            return vars(self)["_own"].values(outcomes)
        except (InputError, RunError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.typed} failed: {describe_failure(error)}") from error


def find_goal(name: str, folder: Path) -> OwnGoal:
    """`file.py:Name` in `folder`, or `package.module:Name`. This runs that code."""
    goal = OwnGoal(name, find_user_code(name.rpartition(":")[0], folder))
    goal.load()
    return goal


@cache
def _instance(goal: OwnGoal) -> Goal:
    class_name = goal.typed.rpartition(":")[2]
    found = getattr(goal.code.load(), class_name, None)
    if found is None:
        raise InputError(f"{goal.typed}: there is no class '{class_name}'; check its name")
    is_goal = isinstance(found, type) and issubclass(found, Goal)
    if not is_goal or (found.value, found.values) == (Goal.value, Goal.values):
        raise InputError(
            f"{goal.typed}: is not a goal; subclass simband.Goal, and write value(self, outcome)"
        )
    try:
        return found()
    except TypeError as error:
        raise InputError(
            f"{goal.typed}: cannot be made ({error}); use class attributes, not __init__"
        ) from None
