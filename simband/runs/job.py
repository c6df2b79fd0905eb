"""The kinds of job, and their memory. Each carries all that it needs, and touches no file."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simband.arrays import Array, chosen, digest
from simband.channel.samples import Channels, draw_channels
from simband.circuit.threads import one_blas_thread
from simband.config.plugins import OwnMeasure
from simband.config.setup import Setup
from simband.errors import RunError, recorded_warnings, warn
from simband.objective.measures import OWN
from simband.settings import described
from simband.solvers.gradient_scale import is_papers
from simband.solvers.solution import Solution, designed_with
from simband.solvers.solve import History, solve_recording
from simband.solvers.solver import PreparedStart, Solver
from simband.solvers.starts import StartRequest, design_system
from simband.store.provenance import environment, fingerprint, numerics
from simband.store.schema import TIMES, field_of
from simband.training.memory import check_fits, peak_bytes
from simband.training.model import Model, TrainingStopped
from simband.training.recipe import Evaluation, Training
from simband.training.train import train

LATENCY_RUNS = 3
_LATENCY_SECONDS = 0.5  # after which no further run is needed
_STREAM = 0x6D65  # keeps a measure's random numbers apart from those of the channels


@dataclass(frozen=True, eq=False)
class Job:
    setup: Setup
    channels: Channels | None = field(default=None, kw_only=True)  # else drawn from the seed
    numerics: str = field(default_factory=numerics, kw_only=True)

    @property
    def can_travel(self) -> bool:
        """Whether another process can run it."""
        return not any(plugin.code and plugin.code.obstacle for plugin in self.setup.plugins)

    def compute(self) -> Any:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class TrainJob(Job):
    repeat: int = 0
    on_epoch: Callable[[float], None] | None = None

    @staticmethod
    def shared(setup: Setup, repeat: int = 0) -> "TrainJob":
        """Without the settings that training never sees, so that more points share one model."""
        system = design_system(setup.system, setup.solver)
        unseen: dict[str, Any] = {"rounding": "refined", "design_model": None, "design_cell": None}
        if not setup.own_design_code:
            unseen["options"] = {}
        if is_papers(system) and not any(
            each.key == "goal" for each in setup.choices
        ):  # there, all gradients are the same
            unseen["gradient"] = "calibrated"
        training = replace(setup.training, repeats=1)
        setup = replace(setup, system=system, training=training, evaluation=Evaluation())
        return TrainJob(setup.with_solver(**unseen), repeat)

    @cached_property
    def name(self) -> str:
        """The same on every machine."""
        return fingerprint("train", *self.setup.identities, self.setup.described(), self.repeat)

    @cached_property
    def key(self) -> str:
        return fingerprint(self.name, environment())

    def compute(self) -> Model | TrainingStopped:
        setup = self.setup
        try:
            model = train(
                setup.system,
                setup.make_solver(),
                setup.training,
                channels=self.channels,
                seed=setup.seed,
                repeat=self.repeat,
                on_epoch=self.on_epoch,
            )
        except TrainingStopped as stopped:
            assert stopped.model
            return TrainingStopped(str(stopped), self._plain(stopped.model))
        if model.skipped:
            warn(f"{model.skipped} training runs gave NaN or infinity, and were left out")
        return self._plain(model)

    def _plain(self, model: Model) -> Model:
        """Only the names of the user's classes travel back."""
        solver = with_learned(self.setup, model).solver
        configuration = {**model.configuration, "solver": described(solver.search_settings)}
        return replace(model, solver=solver, configuration=configuration)


def with_learned(setup: Setup, model: Model) -> Setup:
    solver = model.solver
    return setup.with_solver(parameters=solver.parameters, prepared_start=solver.prepared_start)


@dataclass(frozen=True, eq=False)
class SolveJob(Job):
    """Test samples `first` to `first + count`. `setup.solver` carries any learned parameters."""

    first: int
    count: int
    in_full: bool = False  # with the phases, precoders and currents
    traced: bool = False  # with the rate after each evaluation
    timed: bool = False  # with the latency of its first channels

    def compute(self) -> dict[str, Array]:
        setup = self.setup
        system = setup.system
        check_job_fits(setup, setup.make_solver())
        first = self.first
        channels = self.channels or draw_channels(system, self.count, seed=setup.seed, first=first)
        histories: list[History] = []
        solver = setup.make_solver()
        solution = solve_recording(system, solver, channels, histories if self.traced else None)
        arrays = {
            name: values
            for name, values in vars(solution).items()
            if values is not None and (self.in_full or not field_of(name).is_design)
        }
        arrays["gap_gain"] = np.full(len(channels), system.link.amplification())
        arrays["seconds_alone"] = np.full(len(channels), np.nan)
        if self.timed:
            latencies = _latencies(setup, channels) if len(channels) > 1 else solution.seconds
            arrays["seconds_alone"][: len(latencies)] = latencies
        if self.in_full:
            arrays["currents"] = system.link.carrier_currents(solution.phases)
        if self.traced:
            arrays["convergence"] = padded_sum(histories)
        for measure in setup.measures:
            arrays[OWN + measure.short_name] = measured(measure, setup, channels, solution)
        return arrays


def _latencies(setup: Setup, channels: Channels) -> Array:
    """The seconds of a few channels, each solved alone, so that no method gains from a batch."""
    seconds: list[float] = []
    with recorded_warnings(are_shown=False):
        while len(seconds) < min(LATENCY_RUNS, len(channels)) and sum(seconds) < _LATENCY_SECONDS:
            alone = channels.part(len(seconds), len(seconds) + 1)
            seconds += [*solve_recording(setup.system, setup.make_solver(), alone, None).seconds]
    return np.array(seconds)


@dataclass(frozen=True, eq=False)
class ProbeJob(Job):
    """A hash of what the user's code gives on one channel.

    Their stored jobs are reused only while it stays the same. So a change shows even if it lies
    outside the code, as in a data file or an installed library.
    """

    @staticmethod
    def of(setup: Setup) -> "ProbeJob":
        plain = replace(setup, training=Training(), evaluation=Evaluation(channels=1))
        return ProbeJob(plain.with_solver(start="random"))

    @cached_property
    def key(self) -> str:
        return fingerprint(*self.setup.identities, self.setup.described())

    def compute(self) -> str:
        try:
            arrays = SolveJob(self.setup, 0, 1, in_full=True).compute()
        except Exception as error:  # it may need its training first. A real job will tell
            return type(error).__name__
        return digest(*(values for name, values in arrays.items() if name not in TIMES))


def padded_sum(histories: list[Any]) -> Array:
    """A history that has ended stays at its last value."""
    longest = max(map(len, histories))
    padded = (np.pad(each, (0, longest - len(each)), "edge") for each in histories)
    return sum(padded, np.zeros(longest))


@dataclass(frozen=True, eq=False)
class StartJob(Job):
    """A prepared start, which all the jobs that need it then share."""

    request: StartRequest

    def compute(self) -> PreparedStart:
        check_job_fits(self.setup, Solver())
        return self.request.prepare()


class JobResult(NamedTuple):
    value: Any
    warnings: list[str]


def run_job(job: Job) -> JobResult:
    """What a worker calls."""
    if job.numerics != numerics():
        raise RunError("a worker runs another version of simband; install the same one everywhere")
    one_blas_thread()  # for good: other threads of this worker may be in the middle of a job
    with recorded_warnings(are_shown=False) as warnings, job.setup.running():
        return JobResult(job.compute(), warnings)


def measured(measure: OwnMeasure, setup: Setup, channels: Channels, solution: Solution) -> Array:
    """A user's measure, sample by sample, so that its random numbers do not depend on the job."""
    function = measure.load()
    wanted = inspect.signature(function).parameters
    arrays = {name: values for name, values in vars(solution).items() if values is not None}
    if solution.feasible is not None:  # as in the tables, a missed gain forfeits the rates
        for name in arrays.keys() & {"rate", "user_rates", "band_rates", "weighted_rate"}:
            arrays[name] = chosen(solution.feasible, arrays[name], np.zeros_like(arrays[name]))
    solver = setup.make_solver()
    values = np.empty(len(channels))
    for sample in range(len(channels)):
        # It gets copies, since it may well change the phases in place.
        channel = copy.deepcopy(channels.part(sample, sample + 1))
        design = replace(solution, **{name: arrays[name][[sample]] for name in arrays})
        rng = np.random.default_rng([_STREAM, channel.first, setup.seed])
        offered = {"rng": rng, "options": copy.deepcopy(setup.evaluation.options)}
        extra = {name: offered[name] for name in offered if name in wanted}
        with designed_with(solver.precoding, solver.search_settings.goal):
            found = np.asarray(function(setup.system, channel, design, **extra))
        if found.dtype.kind not in "biuf" or found.shape != (1,):
            raise RunError(
                f"{measure.name} returned {found.dtype.name} of shape {found.shape} for 1 sample; "
                "return one real number for each sample, in the shape of solution.rate"
            )
        if not np.isfinite(found[0]):
            raise RunError(f"{measure.name} returned {found[0]}; make it finite for every design")
        values[sample] = found[0]
    return values


def job_bytes(setup: Setup, solver: Solver, trains: bool = False) -> int:
    """An estimate of one worker's peak."""
    return peak_bytes(setup.system, solver, _work(setup, trains))


def check_job_fits(setup: Setup, solver: Solver, trains: bool = False) -> int:
    """Returns the estimate."""
    return check_fits(setup.system, solver, _work(setup, trains))


def _work(setup: Setup, trains: bool) -> Training | int:
    return setup.training if trains else setup.evaluation.channels
