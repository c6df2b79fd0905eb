"""What every phase solver is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import ClassVar, NamedTuple

from simband.circuit.arrays import Array
from simband.circuit.system import MODELS, System
from simband.errors import check_type
from simband.link.channels import Channels
from simband.link.objective import Objective
from simband.link.precoding import PRECODING_NAMES
from simband.settings import Choice, check_settings, count, setting

Parameters = Mapping[str, Array]


class PreparedStart(NamedTuple):
    phases: Array  # [layer, atom]
    system_sha256: str  # of the system that they were found for


@dataclass(frozen=True, kw_only=True, eq=False)
class Solver:
    """A way to choose phases. To add your own, subclass this and write `run`.

    The fields are the `solver` section of the configuration, and what training leaves behind.
    """

    stages: int = setting(count(100_000), 6)
    outer: int = setting(count(10_000), 5)
    precoding: str = setting(PRECODING_NAMES, "water-filling")
    start: str = setting(Choice(("auto", "random", "prepared")), "auto")
    rounding: str = setting(Choice(("refined", "nearest")), "refined")
    design_model: str | None = setting(MODELS, None)
    parameters: Parameters = field(default_factory=dict, repr=False)
    prepared_start: PreparedStart | None = field(default=None, repr=False)

    label: ClassVar[str] = ""  # in figures; the class's name if empty
    batched: ClassVar[bool] = False  # whether `run` takes many channels at once
    preferred_start: ClassVar[str] = "random"

    def __post_init__(self) -> None:
        check_settings(self, "solver")

    def run(self, objective: Objective, phases: Array) -> Array:
        """Return better phases [layer, atom]. P1 and any rounding follow by themselves."""
        raise NotImplementedError(f"{type(self).__name__} needs a run(objective, phases) method")

    def fit(self, system: System, channels: Channels) -> Parameters:
        """Optional: learn named arrays from training channels. They become `self.parameters`."""
        return {}

    def check_serves(self, system: System) -> None:
        """Optional: raise `InputError` if the parameters cannot serve this system."""

    @property
    def starts_prepared(self) -> bool:
        return (self.preferred_start if self.start == "auto" else self.start) == "prepared"


def recast(solver: Solver, solver_type: type[Solver] = Solver) -> Solver:
    """The same settings and parameters in another class. A plain `Solver` just carries them."""
    return solver_type(**{field.name: getattr(solver, field.name) for field in fields(Solver)})


def check_solver(solver: object) -> None:
    mend = "pass make_solver(name), an instance of your own class, or a model's .solver"
    check_type("solver", solver, Solver, mend)
