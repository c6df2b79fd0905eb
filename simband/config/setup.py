"""All the settings of one computation."""

import json
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, fields, replace
from typing import Any

from simband.config.plugins import Method, OwnGoal, OwnMeasure, Plugin, running
from simband.files.results.schema import SECTIONS
from simband.settings import WatchedOptions, described, watched
from simband.solvers.solver import Solver
from simband.system import System
from simband.training.recipe import Evaluation, Training


@dataclass(frozen=True)
class Setup:
    """A method with its settings. They hold only the names of the user's code, which is beside."""

    system: System = field(default_factory=System)
    solver: Solver = field(default_factory=Solver)  # only its settings and parameters count
    training: Training = field(default_factory=Training)
    evaluation: Evaluation = field(default_factory=Evaluation)
    seed: int = 0
    method: Method = field(default=Method("random"))
    own_goal: OwnGoal | None = None
    measures: tuple[OwnMeasure, ...] = ()

    @property
    def plugins(self) -> list[Plugin]:
        return [self.method, *filter(None, [self.own_goal]), *self.measures]

    @property
    def identities(self) -> list[str]:
        """They change whenever the user's code does."""
        return [plugin.identity for plugin in self.plugins]

    def running(self) -> AbstractContextManager[None]:
        return running(*self.plugins)

    def make_solver(self) -> Solver:
        """An instance of the method's class, which holds the user's own goal itself."""
        settings = {each.name: getattr(self.solver, each.name) for each in fields(Solver)}
        with self.running():
            if self.own_goal:
                settings["goal"] = self.own_goal.load()
            return self.method.made(self.method.load(), **settings)

    def with_solver(self, **changes: Any) -> "Setup":
        return replace(self, solver=replace(self.solver, **changes))

    def watched(self, read: set[str]) -> "Setup":
        """A copy that notes in `read` which keys of its search and its training are asked for."""
        search = self.solver.search_settings
        search = replace(search, options=WatchedOptions(search.options, read))
        setup = self.with_solver(search_settings=watched(search, "solver", read))
        return replace(setup, training=watched(self.training, "training", read))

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
