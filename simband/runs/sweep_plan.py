"""What a sweep has to compute. Making the plan finds all bad input before any work starts."""

from dataclasses import dataclass, replace
from pathlib import Path

from simband.config.changes import Changes
from simband.config.load import Config
from simband.config.methods import Method
from simband.config.setup import Setup
from simband.config.sweep_methods import SweepMethod
from simband.config.sweeps import Sweep
from simband.errors import InputError
from simband.files.sweep_file import sample_shares
from simband.jobs.job import TrainJob
from simband.machine import check_memory
from simband.runs.choosing import stored_method
from simband.runs.own_channels import (
    source_of,
    training_source,
    warn_if_trained_on,
)
from simband.runs.sweep_cell import Cell
from simband.runs.vetting import vet
from simband.solvers.solver import Solver
from simband.solvers.unfolded import StagedSolver
from simband.training.train import is_trainable


@dataclass(frozen=True)
class Plan:
    sweep: Sweep
    setup: Setup  # with the sweep's own changes
    labels: tuple[str, ...]
    cells: tuple[Cell, ...]
    source: Path | None  # the configuration


def plan_sweep(config: Config, sweep: Sweep) -> Plan:
    setup, key = config.setup_with(sweep.changes), f"sweeps.{sweep.name}"
    cells: list[Cell] = []
    labels = []
    for row, entry in enumerate(sweep.methods):
        for column in range(len(sweep.points)):
            cells += _plan_cells(config, sweep, (row, column))
            if (
                len(counts := {cell.setup.evaluation.channels for cell in (cells[0], cells[-1])})
                > 1
            ):
                entry.node.refuse(
                    key,
                    f"tests on both {min(counts)} and {max(counts)} channels; give "
                    "evaluation.channels in the sweep's own 'set', or files of one length",
                )
        labels.append(entry.label_for(cells[-1].method.label))
    count, users = counts.pop(), max(cell.setup.system.users for cell in cells)
    check_memory(
        (64 + 16 * users) * len(sweep.methods) * len(sweep.points) * count,
        f"{key}: its table of results",
        "lower evaluation.channels",
    )
    setup = replace(setup, evaluation=cells[0].setup.evaluation)
    return Plan(sweep, setup, tuple(labels), tuple(cells), config.path)


def _plan_cells(config: Config, sweep: Sweep, index: tuple[int, int]) -> list[Cell]:
    entry, point = sweep.methods[index[0]], sweep.points[index[1]]
    changes = sweep.changes + point.changes + entry.changes
    method, setup = _method_and_setup(config, f"sweeps.{sweep.name}.methods", entry, changes)
    solver = method.solver(setup.solver)
    config.check_link(setup.system, solver, changes)
    test = source_of("evaluation", setup, config.data)
    count = test.setup.evaluation.channels
    if entry.model:
        warn_if_trained_on(
            test.file, entry.model.place.path_to(str(entry.model.value)), config.data
        )
    if entry.model or not (entry.trained and is_trainable(solver) and setup.system.layers):
        return [Cell(index, method, test, range(count))]

    changes = changes if entry.retrain else sweep.changes + entry.changes
    training = training_source(
        setup if entry.retrain else config.setup_with(changes), config.data, test
    )
    config.check_link(training.setup.system, training.setup.solver, changes)
    if not training.setup.system.layers:
        problem = (
            f"{entry.name} would be trained with no SIM; use 'retrain: true', or set system.layers"
        )
        entry.node.refuse(f"sweeps.{sweep.name}.retrain", problem)
    if (repeats := training.setup.training.repeats) > count:
        problem = f"{repeats} models cannot share {count} test channels; lower training.repeats"
        entry.node.refuse(f"sweeps.{sweep.name}", problem)
    return [
        Cell(index, method, test, samples, TrainJob.of(method, training.setup, repeat), training)
        for repeat, samples in enumerate(sample_shares(count, repeats))
    ]


def _method_and_setup(
    config: Config, key: str, entry: SweepMethod, changes: Changes
) -> tuple[Method, Setup]:
    setup, place = config.setup_with(changes), entry.node.place
    folder = place.folder if place.line else config.folder
    try:
        method = config.method(entry.method.text(key), folder) if entry.method else None
        if entry.model:
            path = entry.model.place.path_to(entry.model.text(key))
            method, solver = stored_method(path, method, config, setup, changes)
            setup = replace(setup, solver=solver)
    except InputError as error:
        entry.node.refuse(key, str(error))
    assert method is not None
    return method, setup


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
            entry.node.refuse(f"{key}.retrain", f"{problem} (retrain: true)")
        entry.node.refuse(f"{key}.methods", problem)
