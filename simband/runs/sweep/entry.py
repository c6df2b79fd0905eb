"""One method at one point of a sweep, and the jobs that it takes."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

from simband.arrays import digest
from simband.config.methods import Method
from simband.config.setup import Setup
from simband.files.provenance import environment, fingerprint
from simband.files.results.folder import MODELS
from simband.jobs.job import SolveJob, TrainJob
from simband.objective.memory import batch_size
from simband.runs.channel_source import ChannelSource
from simband.solvers.solver import Solver
from simband.solvers.unfolded import StagedSolver
from simband.training.model import Model


@dataclass(frozen=True, eq=False)
class Entry:
    """With `training.repeats`, each model has its own entry, for its share of the `samples`."""

    index: tuple[int, int]
    method: Method
    test: ChannelSource
    samples: range
    training: TrainJob | None = None  # without its channels, which are read when it is handed out
    training_source: ChannelSource | None = None

    @property
    def setup(self) -> Setup:
        return self.test.setup

    @cached_property
    def key(self) -> str:
        described = self.setup.described()
        del described["training"], described["evaluation"]["channels"]
        trained = self.training and self.training.key
        code = self.method.identity, *self.setup.code_identities
        return fingerprint("solve", *code, described, trained, environment())

    @property
    def judges_its_model(self) -> bool:
        check = self.method.solver_type.check_serves
        return bool(self.training) and check not in (Solver.check_serves, StagedSolver.check_serves)

    @cached_property
    def start(self) -> str:
        """Where its start phases come from."""
        if not self.setup.system.has_phases:
            return ""
        if (first := self.test.part(0, 1)) and first.phases is not None:
            return "file"
        return "prepared" if self.method.solver(self.setup.solver).starts_prepared else "random"

    @property
    def batches(self) -> list[tuple[int, int]]:
        """(first sample, count) for each job."""
        size = batch_size(self.setup.system)
        return [(first, min(size, self.samples.stop - first)) for first in self.samples[::size]]

    @property
    def model_file(self) -> str:
        if self.training is None:
            return ""
        name, solver = (
            re.sub(r"[^\w-]", "_", self.method.name.rpartition(":")[2]),
            self.setup.solver,
        )
        return f"{MODELS}/{name}-T{solver.stages}-I{solver.outer}-{self.training.name[:8]}.h5"

    def solver_from(self, model: Model | None) -> Solver:
        """The entry's settings, with what its model has learned."""
        if model is None:
            return self.setup.solver
        learned, start = model.solver.parameters, model.solver.prepared_start
        return replace(self.setup.solver, parameters=learned, prepared_start=start)

    def learned(self, model: Model | None) -> str:
        """A hash of all that its solver has beside its settings."""
        solver = self.solver_from(model)
        start = [solver.prepared_start.phases] if solver.prepared_start else []
        return fingerprint(list(solver.parameters), digest(*solver.parameters.values(), *start))

    def training_job(self) -> TrainJob:
        assert self.training and self.training_source
        return replace(
            self.training, channels=self.training_source.for_training(self.training.repeat)
        )

    def job(self, first: int, count: int, solver: Solver, traced: bool) -> SolveJob:
        setup, own = replace(self.setup, solver=solver), self.test.part(first, count)
        return SolveJob(self.method, setup, first, count, traced=traced, channels=own)
