"""`simband train` and `simband solve`: sweeps of one method at one point, which keep no jobs."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

from simband.config.changes import Changes
from simband.config.load import Config
from simband.config.sweep import Sweep
from simband.config.sweep_axes import SweepMethod, SweepPoint
from simband.config.tree import Node, Place
from simband.errors import warn
from simband.files.results.hdf5 import check_destination, result_at
from simband.files.results.model_file import write_model
from simband.files.results.schema import SECTIONS
from simband.files.results.solution_file import solution_writer
from simband.files.results.sweep_file import Series, SweepResult
from simband.jobs import Workers
from simband.jobs.job import TrainJob
from simband.jobs.pool import Pool, ThisProcess
from simband.runs import Progress
from simband.runs.checks import check_plan
from simband.runs.idle_settings import idle_settings
from simband.runs.job_queue import JobQueue
from simband.runs.plan import Plan, plan_sweep
from simband.runs.stored_models import to_store
from simband.runs.table import Table
from simband.training.model import Model


def run_training(
    config: Config, name: str, channels: Path | None, out: Path, workers: Workers
) -> SweepResult:
    """Learn a model, store it, and test it. The result has the tests before and after."""
    row = _row(name, None)
    solver = config.solver(_option("--method", name))
    if not solver.is_trainable:
        warn(f"{name} has nothing to learn; the model holds only its settings")
    rows = {"untrained": replace(row, trained=False)} if solver.training_method else {}
    rows["trained"] = row
    plan = _plan(config, list(rows.values()), _file_changes("training", channels))
    queue = JobQueue(plan)
    table = Table(plan)
    setup = plan.entries[-1].setup
    with _open(workers, plan, out, "model") as pool:
        model = _train(queue, pool if workers.are_remote else None)
        write_model(result_at(out), to_store(setup, model))
        with Progress("Testing", "jobs") as bar:
            for solved in queue.run(pool, bar):
                table.enter(solved)
    warn(*idle_settings(plan, queue.read))
    labels = tuple(f"{setup.method.label}, {state}" for state in rows)
    return replace(table.result(out.parent), labels=labels)


def run_solve(
    config: Config,
    name: str | None,
    model: Path | None,
    channels: Path | None,
    out: Path,
    workers: Workers,
) -> SweepResult:
    """Test a method or a model, and store all that it finds."""
    # Our learners work untrained. A method that is only a fit, such as gd-tuned, does not.
    is_untrained = bool(
        name and not model and config.solver(_option("--method", name)).training_method
    )
    row = replace(_row(name, model), trained=not is_untrained)
    plan = _plan(config, [row], _file_changes("evaluation", channels))
    queue = JobQueue(plan, in_full=True)
    table = Table(plan)
    (entry,) = plan.entries
    setup = entry.setup
    label = f"{setup.method.label}, untrained" if is_untrained else setup.method.label
    configuration = setup.described()
    if entry.test.file:
        configuration["fading"] = setup.evaluation.file
    with _open(workers, plan, out, "solution") as pool:
        if entry.training:
            _train(queue, pool if workers.are_remote else None)
        planned = replace(table.result(out.parent), methods=(setup.method.name,), labels=(label,))
        writer = solution_writer(out, setup.system, configuration, planned)
        with Progress(f"Solving with {setup.method.name}", "jobs") as bar, writer as store:
            for solved in queue.run(pool, bar):
                table.enter(solved)
                store(solved.first, solved.arrays)
    warn(*idle_settings(plan, queue.read))
    return replace(table.result(out.parent), labels=(label,))


def _option(option: str, value: object) -> Node:
    return Node(str(value), Place(option, is_option=True))


def _row(name: str | None, model: Path | None) -> SweepMethod:
    title = name or str(model)
    return SweepMethod(
        name=title,
        curve=Series(title),
        node=_option("--method" if name else "--model", title),
        method=_option("--method", name) if name else None,
        model=_option("--model", model) if model else None,
    )


def _file_changes(section: str, path: Path | None) -> Changes:
    """`--channels` stands for a section's file, and for its number of channels."""
    if path is None:
        return ()
    return (
        (f"{section}.file", _option("--channels", path)),
        (f"{section}.channels", _option("--channels", SECTIONS[section]().channels)),
    )


def _plan(config: Config, rows: list[SweepMethod], changes: Changes) -> Plan:
    sweep = Sweep(name="", points=(SweepPoint("", "", ()),), methods=tuple(rows), changes=changes)
    return plan_sweep(config, sweep)


def _open(workers: Workers, plan: Plan, out: Path, kind: str) -> "closing[Pool]":
    """Workers for the plan, once it is clear that it can run and be stored."""
    needed = check_plan(plan, workers.are_remote)
    check_destination(out, kind)
    warn(*idle_settings(plan))
    if not (workers.count or workers.are_remote) and len(plan.entries[0].batches) == 1:
        workers = Workers(1)  # for so little, starting a process would only cost time
    return workers.open(needed)


def _train(queue: JobQueue, cluster: Pool | None) -> Model:
    """The last entry's model, with all its settings. Without a cluster, each epoch is shown."""
    entry = queue.plan.entries[-1]
    source = entry.training_source
    job = (
        TrainJob(source.setup, channels=source.for_training()) if source else TrainJob(entry.setup)
    )
    with Progress(f"Training {job.setup.method.name}", "epochs") as bar:
        bar.reset(total=job.setup.training.epochs)

        def on_epoch(rate: float) -> None:
            bar.set_postfix_str(f"{rate:.4g} Mbit/s", refresh=False)
            bar.update()

        result = cluster.run(job) if cluster else ThisProcess().run(replace(job, on_epoch=on_epoch))
    if entry.training:
        queue.models[entry.training.key] = result
    return result.value
