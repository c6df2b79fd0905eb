"""What a sweep has to compute. Making the plan finds all bad input before any work starts."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

from simband.config.load import Config
from simband.config.methods import Method
from simband.config.points import SweepPoint
from simband.config.setup import Setup
from simband.config.sweeps import Sweep, SweepMethod
from simband.errors import InputError
from simband.files.provenance import environment, fingerprint
from simband.files.results import MODELS
from simband.jobs.job import SolveJob, TrainJob
from simband.link.memory import batch_size
from simband.machine import check_memory
from simband.runs.vetting import vet
from simband.solvers.solver import Solver
from simband.solvers.unfolded import StagedSolver
from simband.training.model import Model
from simband.training.train import is_trainable


@dataclass(frozen=True, eq=False)
class Cell:
    """One method at one point."""

    index: tuple[int, int]
    method: Method
    setup: Setup
    training: TrainJob | None

    @cached_property
    def key(self) -> str:
        described = self.setup.described()
        del described["training"], described["evaluation"]
        trained = self.training and self.training.key
        return fingerprint("solve", self.method.identity, described, trained, environment())

    @property
    def judges_its_model(self) -> bool:
        check = self.method.solver_type.check_serves
        return bool(self.training) and check not in (Solver.check_serves, StagedSolver.check_serves)

    @property
    def batches(self) -> list[tuple[int, int]]:
        """(first sample, count) for each job."""
        total, size = self.setup.evaluation.channels, batch_size(self.setup.system)
        return [(first, min(size, total - first)) for first in range(0, total, size)]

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
        """The cell's settings, with what its model has learned."""
        if model is None:
            return self.setup.solver
        learned, start = model.solver.parameters, model.solver.prepared_start
        return replace(self.setup.solver, parameters=learned, prepared_start=start)

    def job(self, first: int, count: int, model: Model | None) -> SolveJob:
        setup = replace(self.setup, solver=self.solver_from(model))
        return SolveJob(self.method, setup, first, count)


@dataclass(frozen=True)
class Plan:
    sweep: Sweep
    setup: Setup  # with the sweep's own changes
    labels: tuple[str, ...]
    cells: tuple[Cell, ...]


def plan_sweep(config: Config, sweep: Sweep) -> Plan:
    setup, cells, labels = config.setup_with(sweep.changes), [], []
    key = f"sweeps.{sweep.name}"
    check_memory(
        64 * len(sweep.methods) * len(sweep.points) * setup.evaluation.channels,
        f"{key}: its table of results",
        "lower evaluation.channels",
    )
    for row, entry in enumerate(sweep.methods):
        place = entry.method.place
        try:
            method = config.method(
                entry.method.text(key), place.folder if place.line else config.folder
            )
        except InputError as error:
            entry.method.refuse(f"{key}.methods", str(error))
        labels.append(entry.label or method.label)
        for column, point in enumerate(sweep.points):
            cell = _plan_cell(config, sweep, entry, method, point, (row, column))
            if cell.setup.evaluation != setup.evaluation:
                entry.method.refuse(key, "changes evaluation.channels; do that in its own 'set'")
            cells.append(cell)
    return Plan(sweep, setup, tuple(labels), tuple(cells))


def _plan_cell(
    config: Config,
    sweep: Sweep,
    entry: SweepMethod,
    method: Method,
    point: SweepPoint,
    index: tuple[int, int],
) -> Cell:
    setup = config.setup_with(sweep.changes + point.changes + entry.changes)
    solver = method.solver(setup.solver)
    if not (entry.trained and is_trainable(solver)):
        return Cell(index, method, setup, None)
    if entry.retrain:
        return Cell(index, method, setup, TrainJob.of(method, setup))
    base = config.setup_with(sweep.changes + entry.changes)
    return Cell(index, method, setup, TrainJob.of(method, base))


def vet_plan(plan: Plan, remote: bool) -> int:
    """Refuse any job that could not run. Returns the memory of the largest."""
    needed = 0
    for cell in plan.cells:
        solver, job = cell.method.solver(cell.setup.solver), cell.training
        needed = max(needed, vet(cell.setup, solver, remote=remote))
        if job:
            untrained = job.method.solver(job.setup.solver)
            needed = max(needed, vet(job.setup, untrained, trains=True, remote=remote))
            if isinstance(untrained, StagedSolver):
                solver = replace(solver, parameters=untrained.initial_parameters(job.setup.system))
        check_serves(plan, cell, solver)
    return needed


def check_serves(plan: Plan, cell: Cell, solver: Solver) -> None:
    entry, point = plan.sweep.methods[cell.index[0]], plan.sweep.points[cell.index[1]]
    try:
        cell.method.check_serves(solver, cell.setup.system)
    except InputError as error:
        key, problem = f"sweeps.{plan.sweep.name}", f"{entry.name} at {point.value}: {error}"
        if cell.training and not entry.retrain:
            entry.method.refuse(f"{key}.retrain", f"{problem} (retrain: true)")
        entry.method.refuse(f"{key}.methods", problem)
