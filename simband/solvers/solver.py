"""What every phase solver is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from simband.arrays import Array
from simband.channel.model import ChannelRows
from simband.channel.samples import Channels
from simband.circuit.cells import CELL_NAMES
from simband.circuit.field import FINE_TOLERANCE
from simband.circuit.models import MODELS
from simband.errors import WrongType, check_type, suggestion
from simband.goals import GOAL_NAMES
from simband.goals.goal import Goal
from simband.objective.objective import Objective
from simband.objective.problem import Problem
from simband.precoding import PRECODING_NAMES
from simband.precoding.precoder import Precoder
from simband.settings import (
    Choice,
    Number,
    Options,
    check_settings,
    count,
    rules_of,
    setting,
    with_options,
)
from simband.solvers.class_attributes import check_class_attributes
from simband.system import System

Parameters = Mapping[str, Array]
PAPER_STEP = 0.1


class PreparedStart(NamedTuple):
    phases: Array  # [layer, atom]
    system_sha256: str  # of the system that they were found for


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """The `solver` section of the configuration, which `Solver` describes."""

    stages: int = setting(count(100_000), 6)
    outer: int = setting(count(10_000), 5)
    precoding: str | Precoder = setting(PRECODING_NAMES, "water-filling")
    start: str = setting(Choice(("auto", "random", "prepared")), "auto")
    rounding: str = setting(Choice(("refined", "nearest")), "refined")
    design_model: str | None = setting(MODELS, None)
    goal: str | Goal = setting(GOAL_NAMES, "sum-rate")
    step: float = setting(Number(1e-12, 1e12), PAPER_STEP)
    gradient: str = setting(Choice(("raw", "normalised", "calibrated")), "calibrated")
    tolerance: float | None = setting(Number(0, 0.1), None)
    design_cell: str | None = setting(CELL_NAMES, None)
    options: dict[str, Any] = field(default_factory=dict, metadata={"rule": Options()})

    def __post_init__(self) -> None:
        check_settings(self, "solver")
        for name in "precoding", "goal":
            object.__setattr__(self, name, with_options(getattr(self, name), self.options))


@dataclass(frozen=True, init=False, eq=False)
class Solver:
    """A method that chooses phases. To add your own, subclass this and write `run`.

    A solver takes the keys of the configuration's `solver` section, and has them as attributes.
    If your class has a member of its own named `step`, `gradient`, `goal`, `tolerance` or
    `options`, it keeps that member.

    Parameters
    ----------
    stages, outer : int
        The budget is stages·outer evaluations: the paper's T and I_max.
    precoding : str or Precoder
        The rule for the powers or precoders.
    goal : str or Goal
        What is maximised.
    start : {"auto", "random", "prepared"}
        The start phases. "auto" takes the class's `preferred_start`. A sweep takes it only if all
        of its methods prefer the same start, and otherwise starts them all at random.
    step : float
        The step of GD, and the first step of DU and MBDU, in radians per Mbit/s of gradient.
    gradient : {"calibrated", "normalised", "raw"}
        Those three scale the gradient to its size on the paper's system: at good phases, at random
        phases, or not at all.
    tolerance : float, optional
        The relative error of the field during the search.
    rounding : {"refined", "nearest"}
        How continuous phases become discrete ones.
    design_model, design_cell : str, optional
        Choose the phases for another model or cell than the one they are judged on.
    options : dict
        Any parameters of your own. A goal and a precoder of yours get them too.

    Attributes
    ----------
    parameters : dict of arrays
        What training has learned, or what `fit` returned.
    label : str
        A class attribute: the method's text in figures.
    batched : bool
        A class attribute: whether `run` takes many channels at once, which is faster.
    preferred_start : {"random", "prepared"}
        A class attribute: where it begins with `start="auto"`.

    Examples
    --------
    >>> class Ascent(simband.Solver):
    ...     def run(self, objective, phases):
    ...         for _ in range(self.stages * self.outer):
    ...             phases = phases + self.options["mu"] * objective.allocate(phases).gradient()
    ...         return phases
    >>> system = simband.System(rows=2, columns=2, distance=5)
    >>> solver = Ascent(outer=1, options={"mu": 0.05})
    >>> simband.solve(system, solver, simband.draw_channels(system, 1)).evaluations.tolist()
    [6]
    """

    # The settings are one object, since a user's class may have its own `step` or `gradient`.
    search_settings: SearchSettings
    parameters: Parameters = field(repr=False)
    prepared_start: PreparedStart | None = field(repr=False)

    label: ClassVar[str] = ""  # in figures; the class's name if empty
    batched: ClassVar[bool] = False  # whether `run` takes many channels at once
    preferred_start: ClassVar[str] = "random"
    preferred_tolerance: ClassVar[float] = FINE_TOLERANCE
    searches_phases: ClassVar[bool] = True  # False for a baseline that keeps its start phases
    learns_in_epochs: ClassVar[bool] = False  # whether `training.method` trains it, and no `fit`
    designs_precoders: ClassVar[bool] = False  # whether its own precoders are the reported ones

    def __init_subclass__(cls) -> None:
        if "label" not in vars(cls):
            cls.label = ""  # a variant is not called by its parent's name
        if not cls.__module__.startswith("simband."):
            check_class_attributes(cls, rules_of(SearchSettings))

    def __init__(
        self,
        *,
        search_settings: SearchSettings | None = None,
        parameters: Parameters | None = None,
        prepared_start: PreparedStart | None = None,
        **settings: Any,
    ) -> None:
        known = rules_of(SearchSettings)
        for name in settings.keys() - known:
            raise WrongType(f"a solver has no setting '{name}'; {suggestion(name, known)}")
        vars(self).update(
            search_settings=replace(search_settings or SearchSettings(), **settings),
            parameters=parameters or {},
            prepared_start=prepared_start,
        )
        self.__post_init__()

    def __post_init__(self) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        if name in rules_of(SearchSettings):
            return getattr(self.search_settings, name)
        return object.__getattribute__(self, name)

    def run(self, objective: Objective, phases: Array) -> Array:
        """Return better phases. Rounding and the last precoder design follow by themselves.

        Parameters
        ----------
        objective : Objective
            The problem of one channel, or of a batch if the class is `batched`.
        phases : array [layer, atom]
            The start in radians, with a sample axis in front for a batch.

        Returns
        -------
        array
            Phases in radians, of the same shape or flat.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a run(objective, phases) method")

    def fit(self, system: System, channels: Channels) -> Parameters:
        """Optional: learn named arrays from training channels. They become `self.parameters`."""
        return {}

    def check_serves(self, system: System) -> None:
        """Optional: raise `InputError` if the parameters cannot serve this system."""

    @property
    def is_trainable(self) -> bool:
        """Whether `train` has anything to learn for it."""
        return self.learns_in_epochs or type(self).fit is not Solver.fit

    def has_work(self, system: System) -> bool:
        """Internal: whether it has anything to choose on this system."""
        return system.has_phases or self.designs_precoders

    def adapted(self, problem: Problem) -> Problem:
        """Internal: the problem as it solves it."""
        return problem

    @property
    def parameter_count(self) -> int:
        """Internal: how many real numbers it has learned."""
        return sum(np.size(x) * (1 + np.iscomplexobj(x)) for x in self.parameters.values())

    def untrained_parameters(self, system: System) -> Parameters:
        """Parameters of the shapes that training will give, if those are known beforehand."""
        return self.parameters

    def parameter_bytes(self, system: System) -> int:
        """The memory of those parameters."""
        return 0

    def step_cautions(self, system: System) -> list[str]:
        """Warnings for a system on which its steps would overshoot."""
        return []

    @property
    def never_below_start(self) -> bool:
        """Whether a channel keeps its start phases if they deliver more than the answer."""
        return False

    @property
    def starts_prepared(self) -> bool:
        """Whether it begins at the prepared start, and not at random phases."""
        return (self.preferred_start if self.start == "auto" else self.start) == "prepared"


AnySolver = TypeVar("AnySolver", bound=Solver)


def with_settings(solver: AnySolver, **settings: Any) -> AnySolver:
    """A copy in which some settings, or its parameters, are replaced."""
    return replace(solver, **settings)


def objective_for(
    solver: Solver,
    system: System,
    rows: ChannelRows | Channels,
    tolerance: float | None = None,
) -> Objective:
    """The objective that the solver's settings ask for. `tolerance` replaces its preferred one."""
    search = solver.search_settings
    chosen = (search.tolerance, tolerance, solver.preferred_tolerance)
    objective = Objective(
        system,
        rows,
        precoding=solver.precoding,
        goal=search.goal,
        tolerance=next(each for each in chosen if each is not None),
    )
    objective.problem = solver.adapted(objective.problem)
    return objective


def recast(solver: Solver, solver_type: type[Solver] = Solver) -> Solver:
    """The same settings and parameters in another class. A plain `Solver` just carries them."""
    return solver_type(**{field.name: getattr(solver, field.name) for field in fields(Solver)})


def check_solver(solver: object) -> None:
    fix = "pass make_solver(name), an instance of your own class, or a model's .solver"
    check_type("solver", solver, Solver, fix)
