"""The alternating loop of the paper's Algorithm 1, for any rule with parameters at each stage."""

from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from simband.arrays import Array, chosen
from simband.errors import RunError, suggestion
from simband.mistakes import mistake, not_finite, place_of, running
from simband.objective.objective import Objective
from simband.objective.point import Point
from simband.objective.problem import Problem
from simband.objective.schedules import Alternation, Held, Schedule, interleaved
from simband.solvers.gradient_scale import gradient_scale, step_length_cautions
from simband.solvers.memory import copied
from simband.solvers.solver import Parameters, Solver
from simband.solvers.staged import StagedSolver
from simband.solvers.trials import Trials
from simband.system import System

PointAt = Callable[[Array], Point]
Memory = dict[str, Any]
Rule = Callable[[Array, Memory, Parameters, PointAt], tuple[Array, Memory]]
_WARM_UP_SPAN = 40  # stages at most, of which the warm-up takes its share


@dataclass(frozen=True)
class Stage:
    """One call of `update`, with all that its backward pass needs.

    A joint solver's "phases" hold its precoders too. See `joint.py`.
    """

    outer: int
    index: int  # within the outer iteration
    phases: Array
    memory: Memory
    parameters: Parameters
    evaluations: list[tuple[Array, Point]]  # each call of `at`, with its answer
    new_phases: Array
    new_memory: Memory
    allocation: Array | None  # the one that is held after it

    @property
    def point(self) -> Point:
        """The first that it asked for."""
        return self.evaluations[0][1]

    def release(self) -> None:
        for _, point in self.evaluations:
            point.release()


class Derivatives(NamedTuple):
    """Those of each sample's loss, so each array has the sample axis first. What is absent is 0."""

    phases: Array
    memory: dict[Any, Array]
    parameters: Parameters


class _StagePoints:
    """The `at` of one stage. The schedule gives its first point. Later ones keep P1's answer."""

    def __init__(self, schedule: Schedule, held: Held, step: int) -> None:
        self._schedule = schedule
        self.held = held
        self.step = step
        self.points: list[tuple[Array, Point]] = []

    def __call__(self, phases: Array) -> Point:
        if self.points and self.held.allocation is not None:
            point = self._schedule.problem.evaluate(phases, self.held.allocation)
        else:
            point, self.held = self._schedule.next(self.held, phases, self.step)
        self.points.append((np.array(phases), point))
        return point


class UnfoldedSolver(StagedSolver):
    """An iteration whose parameters are learned. Subclass it, and write `update` forward only.

    It runs as the paper's Algorithm 1 does: P1 chooses the powers or precoders, `update` is called
    `stages` times with those held, and all that is done `outer` times. `train` learns the
    parameters by backpropagation and by an evolution strategy. The settings are those of `Solver`,
    and the attributes below are set in the class.

    Attributes
    ----------
    keeps_memory : bool
        Whether the memory lasts through all outer iterations. By default each begins with none.
    allocates_each_stage : bool
        Whether P1 advances by one round at each stage's first call of `at`, in place of being
        solved before each outer iteration.
    learns_start : bool
        Whether training also learns the prepared start, if the solver begins there.
    never_below_start : bool
        Whether a channel keeps its start phases if they deliver more than the answer.
    exploring_stages : int
        How many of the first stages learn by evolution alone, since a gradient that is cut every
        few stages would make them greedy. By default none.
    checks_derivative : bool
        Set it to False if the rule's derivative differs from finite differences on purpose, as
        that of a straight-through estimator does.
    bounds : dict
        The range in which training keeps a parameter, as {"b2": (0, 1), "step": (0, None)}.
    fixed_parameters : tuple of str
        Parameters that keep their first values.
    step_sizes : tuple of str
        Parameters that multiply the gradient, on which `solver.gradient` and
        `training.step_scale` act.
    recipe : dict
        Optional: the solver's own defaults for keys of `Training`. Any key that the user sets wins.

    Examples
    --------
    >>> class Ascent(simband.UnfoldedSolver):
    ...     def stage_parameters(self, system):
    ...         return {"log_step": -2.0}
    ...     def update(self, phases, memory, parameters, at):
    ...         return phases + np.exp(parameters["log_step"]) * at(phases).gradient(), {}
    >>> system, training = simband.System(rows=2, columns=2), simband.Training(epochs=1, channels=2)
    >>> simband.train(system, Ascent(outer=1), training).solver.parameters["log_step"].shape
    (1, 6)
    """

    keeps_memory: ClassVar[bool] = False
    allocates_each_stage: ClassVar[bool] = False
    learns_start: ClassVar[bool] = False
    checks_derivative: ClassVar[bool] = True

    @property
    def exploring_stages(self) -> int:
        return 0

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.fit is not Solver.fit:
            cls.learns_in_epochs = False

    @property
    def has_backward(self) -> bool:
        """Internal: whether its rule has a backward pass that is written by hand."""
        return False

    def stage_parameters(self, system: System) -> Mapping[str, Any]:
        """The first values, as real numbers or arrays by name. Every stage learns its own copy."""
        return {}

    def shared_parameters(self, system: System, rng: np.random.Generator) -> Mapping[str, Any]:
        """Optional: the first values of arrays that all stages share, such as a network's."""
        return {}

    def update(
        self, phases: Array, memory: Memory, parameters: Parameters, at: PointAt
    ) -> tuple[Array, Memory]:
        """One stage. Write it in NumPy, and keep the samples apart.

        Parameters
        ----------
        phases : array [sample, layer, atom]
            In radians. They need not be wrapped.
        memory : dict
            What the last stage returned: arrays, which may be nested in tuples, lists and dicts.
            It is empty at the start of each outer iteration.
        parameters : dict of arrays
            This stage's own, and the shared ones.
        at : callable
            `at(phases)` gives the point there, as `Objective.at` does. Each call at new phases
            counts as an evaluation. Training differentiates the point's `value`,
            `gradient(band_weights)`, `band_gradients`, `band_phasors` and `channel`. P1's answer
            and all else that a point has count as constants.

        Returns
        -------
        phases, memory
        """
        raise RunError(f"{type(self).__name__} needs an update(phases, memory, parameters, at)")

    def initial_parameters(self, system: System, seed: Any = 0) -> Parameters:
        by_stage = _first_values(self.stage_parameters, system)
        shared = _first_values(self.shared_parameters, system, np.random.default_rng(seed))
        for name in by_stage.keys() & shared.keys():
            raise mistake(self.shared_parameters, f"repeats the stages' '{name}'; rename one")
        for name, values in by_stage.items():
            by_stage[name] = np.tile(values, (self.outer, self.stages) + (1,) * values.ndim)
        known = {**by_stage, **shared}
        for name in {*self.fixed_parameters, *self.step_sizes, *self.bounds} - known.keys():
            problem = f"has no '{name}' for fixed_parameters, step_sizes or bounds"
            raise mistake(self.stage_parameters, f"{problem}; {suggestion(name, known)}")
        for name, bounds in self.bounds.items():
            if not _lies_within(known[name], bounds):
                fix = "write the bounds as (lowest, highest), with None for no limit"
                problem = f"gives '{name}' a first value outside its bounds {bounds}; {fix}"
                raise mistake(self.stage_parameters, problem)
        return known

    def names_by_stage(self, system: System) -> Collection[str]:
        return self.stage_parameters(system).keys()

    def step_cautions(self, system: System) -> list[str]:
        if not self.step_sizes:
            return []
        steps = [np.abs(self.parameters_for(system)[name]).mean() for name in self.step_sizes]
        return step_length_cautions(system, self, float(np.mean(steps)))

    def run(self, objective: Objective, phases: Array) -> Array:
        parameters = self.scaled_parameters(objective.system)
        schedule = self.schedule_for(objective.problem)
        for stage in self.unroll(schedule, phases, parameters, objective.allocation):
            stage.release()
        phases, allocation = self.design_in(objective.system, stage.new_phases, stage.allocation)
        objective.hold(allocation)
        return phases

    def run_trials(
        self, problem: Problem, phases: Array, trials: Sequence[Parameters]
    ) -> tuple[Array, Array | None]:
        by_stage = self.names_by_stage(problem.system)
        stacked = {
            name: np.stack([trial[name] for trial in trials], axis=2 if name in by_stage else 0)
            for name in trials[0]
        }
        parameters = self.scaled_parameters(problem.system, stacked)
        batch = Trials(self.rule_for(problem.system), len(trials))
        schedule = self.schedule_for(problem)
        for stage in self.unroll(schedule, phases, parameters, update=batch.update):
            stage.release()
        phases, allocation = self.design_in(problem.system, stage.new_phases, stage.allocation)
        return chosen(batch.has_failed, np.full(phases.shape, np.nan), phases), allocation

    def why_no_backprop(self, system: System) -> str:
        return ""

    @property
    def parameter_count(self) -> int:
        start = self.prepared_start if self.learns_start and self.parameters else None
        return super().parameter_count + (start.phases.size if start else 0)

    def rule_for(self, system: System) -> Rule:
        """Internal: one stage, on the array that it moves. Here that is the phases."""
        return self.update

    def first_state(self, problem: Problem, phases: Array, allocation: Array | None) -> Array:
        """Internal: that array at the start."""
        return phases

    def design_in(
        self, system: System, state: Array, allocation: Array | None
    ) -> tuple[Array, Array | None]:
        """Internal: the phases and the allocation, from that array and P1's last answer."""
        return state, allocation

    def scaled_parameters(self, system: System, given: Parameters | None = None) -> Parameters:
        """Internal: its own parameters or the `given` ones, with the steps for the raw gradient."""
        scale = gradient_scale(system, self) if self.step_sizes else 1
        return {
            name: values * scale if name in self.step_sizes else values
            for name, values in (given or self.parameters_for(system)).items()
        }

    def schedule_for(self, problem: Problem) -> Schedule:
        """Internal: when it solves P1."""
        if self.allocates_each_stage:
            return interleaved(problem, min(self.outer * self.stages, _WARM_UP_SPAN))
        return Alternation(problem, self.outer)

    def unroll(
        self,
        schedule: Schedule,
        phases: Array,
        parameters: Parameters,
        allocation: Array | None = None,
        update: Callable[..., tuple[Array, Memory]] | None = None,
    ) -> Iterator[Stage]:
        """Internal: the paper's Algorithm 1. It yields each stage, for the backward pass."""
        system = schedule.problem.system
        update = update or partial(self._checked_update, system)
        by_stage = self.names_by_stage(system)
        phases = self.first_state(schedule.problem, phases, allocation)
        held = Held(allocation)
        memory: Memory = {}
        for outer in range(self.outer):
            held = schedule.before_outer(held, phases, outer)  # P1, by Eqs. (7) and (8)
            memory = memory if self.keeps_memory else {}
            for index in range(self.stages):  # P2, by Eq. (9) or by Eqs. (11) to (14)
                own = stage_values(parameters, by_stage, outer, index)
                at = _StagePoints(schedule, held, outer * self.stages + index)
                new = update(phases, memory, own, at, at.step)
                held = at.held
                yield Stage(outer, index, phases, memory, own, at.points, *new, held.allocation)
                phases, memory = new

    def _checked_update(
        self,
        system: System,
        phases: Array,
        memory: Memory,
        parameters: Parameters,
        at: PointAt,
        step: int,
    ) -> tuple[Array, Memory]:
        """A user's `update`, with errors that name the line of a wrong shape or a NaN."""

        def finite_at(phases: Array) -> Point:
            # The stack cannot be solved at NaN. The check below then finds the line.
            is_finite.append(bool(np.isfinite(phases).all()))
            return at(phases if is_finite[-1] else np.zeros(np.shape(phases)))

        def call() -> Any:  # on copies, since a rule may write `phases += step`
            return rule(phases.copy(), copied(memory), copied(parameters), finite_at)

        rule = self.rule_for(system)
        is_finite: list[bool] = []
        shape = len(phases), *system.phase_shape
        axes = f"phases and gradients are [sample, layer, atom], here {shape}"
        with running(self.update, axes), np.errstate(all="ignore"):
            answer = call()
        if not (isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[1], dict)):
            raise mistake(self.update, "must return the phases and a dict, as in: phases, {}")
        new = np.asarray(answer[0])
        if new.dtype.kind != "f" or new.shape != phases.shape:
            found = f"returned {new.dtype.name} of shape {new.shape}"
            raise mistake(self.update, f"{found}; return real phases of shape {phases.shape}")
        if not (all(is_finite) and np.isfinite(new).all()):
            raise not_finite(self.update, call, f"at stage {step + 1}")
        return new, answer[1]

    def _misfit(self, system: System, name: str, found: Any, needed: Any) -> str:
        is_shared = name not in self.stage_parameters(system)
        source = self.shared_parameters if is_shared else self.stage_parameters
        return f"{place_of(source)}: {super()._misfit(system, name, found, needed)}"


def stage_values(
    parameters: Parameters, by_stage: Container[str], outer: int, index: int
) -> Parameters:
    """One stage's own parameters, with the shared ones."""
    return {name: x[outer, index] if name in by_stage else x for name, x in parameters.items()}


def checked_parameters(source: Callable[..., Any], given: Any, kinds: str) -> dict[str, Array]:
    """What the user's `source` has returned, as arrays of NumPy's `kinds` that a file can hold."""
    arrays = {name: np.asarray(values) for name, values in given.items()}
    for name, array in arrays.items():
        are_numbers = array.dtype.kind in kinds and np.isfinite(array).all()
        if not (str(name).isidentifier() and are_numbers):
            fix = f"return finite {'' if 'c' in kinds else 'real '}numbers under plain names"
            raise mistake(source, f"returned an unusable '{name}'; {fix}")
    return arrays


def _first_values(source: Callable[..., Any], *arguments: Any) -> dict[str, Array]:
    with running(source):
        arrays = checked_parameters(source, source(*arguments), "iuf")
    return {name: array.astype(float) for name, array in arrays.items()}


def _lies_within(values: Array, bounds: Any) -> bool:
    try:
        low, high = bounds
        return bool((low is None or values.min() >= low) and (high is None or values.max() <= high))
    except (TypeError, ValueError):
        return False
