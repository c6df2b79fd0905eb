"""What a sweep has to compute. Making the plan finds all bad input before any work starts."""

from dataclasses import dataclass, replace
from pathlib import Path

from simband.config.changes import Changes, keys_set_by
from simband.config.load import Config
from simband.config.methods import Method
from simband.config.setup import Setup
from simband.config.sweep.definition import Sweep
from simband.config.sweep.methods import SweepMethod
from simband.config.tree import Place
from simband.errors import InputError
from simband.files.results.sweep_file import sample_shares
from simband.jobs.job import TrainJob
from simband.machine import check_memory
from simband.objective.measures import MEASURES
from simband.runs.channel_source import (
    source_of,
    training_source,
    warn_if_trained_on,
)
from simband.runs.checks import check_job
from simband.runs.method_selection import stored_method
from simband.runs.sweep.entry import Entry
from simband.solvers.solver import Solver


@dataclass(frozen=True)
class Plan:
    sweep: Sweep
    setup: Setup  # with the sweep's own changes
    labels: tuple[str, ...]
    entries: tuple[Entry, ...]
    source: Path | None  # the configuration


def plan_sweep(config: Config, sweep: Sweep) -> Plan:
    setup, key = config.setup_with(sweep.changes), f"sweeps.{sweep.name}"
    entries: list[Entry] = []
    labels = []
    for number, row in enumerate(sweep.methods):
        for column in range(len(sweep.points)):
            entries += _plan_entries(config, sweep, (number, column))
            if (
                len(
                    counts := {
                        entry.setup.evaluation.channels for entry in (entries[0], entries[-1])
                    }
                )
                > 1
            ):
                row.node.refuse(
                    key,
                    f"tests on both {min(counts)} and {max(counts)} channels; give "
                    "evaluation.channels in the sweep's own 'set', or files of one length",
                )
        labels.append(row.label_for(entries[-1].method.label))
    count, users = counts.pop(), max(entry.setup.system.users for entry in entries)
    check_memory(
        (200 + 48 * users) * len(sweep.methods) * len(sweep.points) * count,
        f"{key}: its table of results",
        "lower evaluation.channels",
    )
    for name in MEASURES.keys() & {*sweep.plots, *(claim.measure for claim in sweep.claims)}:
        needs = MEASURES[name].needs
        if needs and all(getattr(entry.setup.system, needs) is None for entry in entries):
            sweep.methods[0].node.refuse(key, f"'{name}' needs system.{needs}; set that key")
    if "rate-region" in sweep.plots and any(entry.setup.system.users != 2 for entry in entries):
        sweep.methods[0].node.refuse(key, "'rate-region' shows two users; set system.users to 2")
    setup = replace(setup, evaluation=entries[0].setup.evaluation)
    return Plan(sweep, setup, tuple(labels), tuple(entries), config.path)


def _plan_entries(config: Config, sweep: Sweep, index: tuple[int, int]) -> list[Entry]:
    row, point = sweep.methods[index[0]], sweep.points[index[1]]
    changes = sweep.changes + point.changes + row.changes
    method, setup = _method_and_setup(config, f"sweeps.{sweep.name}.methods", row, changes)
    solver = method.solver(setup.solver)
    config.check_precoding(setup.system, solver, changes)
    test = source_of("evaluation", setup, config.data)
    count = test.setup.evaluation.channels
    if row.model:
        warn_if_trained_on(test.file, row.model.place.path_to(str(row.model.value)), config.data)
    if row.model or not (row.trained and solver.is_trainable and setup.system.has_phases):
        return [Entry(index, method, test, range(count))]

    changes = changes if row.retrain else sweep.changes + row.changes
    training = training_source(
        setup if row.retrain else config.setup_with(changes), config.data, test
    )
    config.check_precoding(training.setup.system, training.setup.solver, changes)
    if not training.setup.system.has_phases:
        problem = (
            f"{row.name} would be trained with no SIM; use 'retrain: true', or set system.layers"
        )
        row.node.refuse(f"sweeps.{sweep.name}.retrain", problem)
    if (repeats := training.setup.training.repeats) > count:
        problem = f"{repeats} models cannot share {count} test channels; lower training.repeats"
        row.node.refuse(f"sweeps.{sweep.name}", problem)
    return [
        Entry(index, method, test, samples, TrainJob.of(method, training.setup, repeat), training)
        for repeat, samples in enumerate(sample_shares(count, repeats))
    ]


def _method_and_setup(
    config: Config, key: str, row: SweepMethod, changes: Changes
) -> tuple[Method, Setup]:
    setup, place = config.setup_with(changes), row.node.place
    folder = place.folder if place.line else config.folder
    try:
        method = config.method(row.method.text(key), folder) if row.method else None
        if row.model:
            path = row.model.place.path_to(row.model.text(key))
            method, solver = stored_method(path, method, config, setup, changes)
            setup = replace(setup, solver=solver)
    except InputError as error:
        row.node.refuse(key, str(error))
    assert method is not None
    return method, setup


def check_plan(plan: Plan, remote: bool) -> int:
    """Refuse any job that could not run. Returns the memory of the largest."""
    needed = 0
    # A sweep that names the gradient itself studies it, and its steps may overshoot on purpose.
    steps = not keys_set_by(plan.sweep.changes, Place("")).find("solver.gradient")
    for entry in plan.entries:
        solver, job = entry.method.solver(entry.setup.solver), entry.training
        needed = max(needed, check_job(entry.setup, solver, remote=remote, steps=steps))
        if job:
            untrained = job.method.solver(job.setup.solver)
            needed = max(needed, check_job(job.setup, untrained, trains=True, remote=remote))
            solver = replace(solver, parameters=untrained.untrained_parameters(job.setup.system))
        check_serves(plan, entry, solver)
    return needed


def check_serves(plan: Plan, entry: Entry, solver: Solver) -> None:
    row, point = plan.sweep.methods[entry.index[0]], plan.sweep.points[entry.index[1]]
    try:
        entry.method.check_serves(solver, entry.setup.system)
    except InputError as error:
        key, problem = f"sweeps.{plan.sweep.name}", f"{row.name} at {point.value}: {error}"
        if entry.training and not row.retrain:
            row.node.refuse(f"{key}.retrain", f"{problem} (retrain: true)")
        row.node.refuse(f"{key}.methods", problem)
