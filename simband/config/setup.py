"""All the settings of one computation."""

import json
from dataclasses import dataclass, field
from typing import Any

from simband.config.plugins.goals import OwnGoal
from simband.files.results.stored_settings import SECTIONS
from simband.settings import described
from simband.solvers.solver import Solver
from simband.system import System
from simband.training.recipe import Evaluation, Training


@dataclass(frozen=True)
class Setup:
    system: System = field(default_factory=System)
    solver: Solver = field(default_factory=Solver)  # only its settings count
    training: Training = field(default_factory=Training)
    evaluation: Evaluation = field(default_factory=Evaluation)
    seed: int = 0

    @property
    def own_goal(self) -> OwnGoal | None:
        goal = self.solver.search_settings.goal
        return goal if isinstance(goal, OwnGoal) else None

    @property
    def code_identities(self) -> list[str]:
        """They change whenever the user's code that these settings name does."""
        return [self.own_goal.identity] if self.own_goal else []

    def described(self) -> dict[str, Any]:
        """The resolved configuration as plain data, in the layout of `experiments.yaml`."""
        return {
            "seed": self.seed,
            "system": self.system.described(),
            "solver": described(self.solver),
            "training": described(self.training),
            "evaluation": described(self.evaluation),
        }


def differences(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The dotted keys in which two described configurations differ, with their new values."""
    changed = {}
    for name, value in new.items():
        if isinstance(value, dict) and not prefix and name in SECTIONS:
            changed.update(differences(old.get(name, {}), value, f"{name}."))
        elif json.dumps(old.get(name), sort_keys=True) != json.dumps(value, sort_keys=True):
            changed[prefix + name] = value
    return changed
