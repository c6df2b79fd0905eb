"""The kinds of job. Each carries all that it needs, and touches no file."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simband.arrays import Array
from simband.channel.samples import Channels, draw_channels
from simband.circuit.field import carrier_currents
from simband.circuit.threads import one_blas_thread
from simband.config.methods import Method
from simband.config.setup import Setup
from simband.errors import RunError
from simband.files.provenance import environment, fingerprint, numerics
from simband.jobs.limits import check_job_fits
from simband.solvers.gradient_scale import gradient_scale, is_quick_to_probe
from simband.solvers.solve import History, solve_recording
from simband.solvers.solver import PreparedStart, Solver, recast
from simband.solvers.starts import StartRequest, design_system
from simband.training.model import Model
from simband.training.train import train

_LARGE = ("phases", "precoders", "effective_channel", "states")  # only a stored solution has them


@dataclass(frozen=True, eq=False)
class Job:
    method: Method
    setup: Setup
    channels: Channels | None = field(default=None, kw_only=True)  # else drawn from the seed
    numerics: str = field(default_factory=numerics, kw_only=True)

    def compute(self) -> Any:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class TrainJob(Job):
    on_epoch: Callable[[float], None] | None = None

    repeat: int = 0

    @staticmethod
    def of(method: Method, setup: Setup, repeat: int = 0) -> "TrainJob":
        """Without the settings that training never sees, so that more points share one model."""
        system = design_system(setup.system, setup.solver)
        search = replace(setup.solver.search_settings, design_cell=None)
        if method.code is None:
            search = replace(search, options={})
        if is_quick_to_probe(system) and gradient_scale(system, setup.solver) == 1:
            search = replace(search, gradient="raw")
        solver = replace(
            setup.solver, rounding="refined", design_model=None, search_settings=search
        )
        training = replace(setup.training, repeats=1)
        return TrainJob(method, Setup(system, solver, training, seed=setup.seed), repeat=repeat)

    @cached_property
    def name(self) -> str:
        """The same on every machine."""
        code = self.method.identity, *self.setup.code_identities
        return fingerprint("train", *code, self.setup.described(), self.repeat)

    @cached_property
    def key(self) -> str:
        return fingerprint(self.name, environment())

    def compute(self) -> Model:
        setup, solver = self.setup, self.method.solver(self.setup.solver)
        check_job_fits(setup, solver, trains=True)
        model = train(
            setup.system,
            solver,
            setup.training,
            channels=self.channels,
            seed=setup.seed,
            repeat=self.repeat,
            on_epoch=self.on_epoch,
        )
        return replace(model, solver=recast(model.solver))


@dataclass(frozen=True, eq=False)
class SolveJob(Job):
    """Test samples `first` to `first + count`. `setup.solver` carries any learned parameters."""

    first: int
    count: int
    in_full: bool = False  # with the phases, precoders and currents
    traced: bool = False  # with the rate after each evaluation

    def compute(self) -> dict[str, Array]:
        system, seed = self.setup.system, self.setup.seed
        solver = self.method.solver(self.setup.solver)
        check_job_fits(self.setup, solver)
        channels = self.channels or draw_channels(system, self.count, seed=seed, first=self.first)
        histories: list[History] = []
        solution = solve_recording(system, solver, channels, histories if self.traced else None)
        arrays = {
            name: values
            for name, values in vars(solution).items()
            if values is not None and (self.in_full or name not in _LARGE)
        }
        arrays["gap_gain"] = np.full(
            len(channels), max(end.hardware.amplification() for end in system.ends)
        )
        if self.in_full:
            arrays["currents"] = carrier_currents(
                system.hardware, solution.phases[:, : system.layers]
            )
        if self.traced:
            longest = max(map(len, histories))
            padded = (np.pad(each, (0, longest - len(each)), "edge") for each in histories)
            arrays["convergence"] = sum(padded, np.zeros(longest))
        return arrays


@dataclass(frozen=True, eq=False)
class StartJob(Job):
    """A prepared start, which all the jobs that need it then share."""

    request: StartRequest

    def compute(self) -> PreparedStart:
        check_job_fits(self.setup, Solver())
        return self.request.prepare()


class JobResult(NamedTuple):
    value: Any
    unwatched: tuple[str, ...]  # files that the solver imported, and that its hash does not cover


def run_job(job: Job) -> JobResult:
    """What a worker calls."""
    if job.numerics != numerics():
        raise RunError("a worker runs another version of simband; install the same one everywhere")
    one_blas_thread()  # for good: other threads of this worker may be in the middle of a job
    running = job.method.running()
    if goal := job.setup.own_goal:
        goal.load()
        if job.method.code is None:
            running = Method(goal.name, goal.code).running()
    with running as unwatched:
        return JobResult(job.compute(), tuple(sorted(unwatched)))
