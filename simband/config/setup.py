"""All the settings of one computation."""

from dataclasses import dataclass, field
from typing import Any

from simband.settings import values_of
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

    def described(self) -> dict[str, Any]:
        """The resolved configuration as plain data, in the layout of `experiments.yaml`."""
        return {
            "seed": self.seed,
            "system": self.system.described(),
            "solver": values_of(self.solver),
            "training": values_of(self.training),
            "evaluation": values_of(self.evaluation),
        }


def differences(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The dotted keys in which two described configurations differ, with their new values."""
    changed = {}
    for name, value in new.items():
        if isinstance(value, dict):
            changed.update(differences(old.get(name, {}), value, f"{prefix}{name}."))
        elif old.get(name) != value and not (
            isinstance(value, tuple) and old.get(name) == [*value]
        ):
            changed[prefix + name] = value
    return changed
