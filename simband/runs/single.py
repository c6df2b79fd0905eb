"""`simband train` and `simband solve`: sweeps of one method at one point, which keep no jobs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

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
from simband.jobs.pool import Pool
from simband.runs import Progress
from simband.runs.checks import check_plan
from simband.runs.idle_settings import idle_settings
from simband.runs.job_queue import JobQueue
from simband.runs.plan import plan_sweep
from simband.runs.stored_models import saved, to_store
from simband.training.model import Model, TrainingStopped


def run_training(
    config: Config, name: str, channels: Path | None, out: Path, workers: Workers
) -> tuple[Model, SweepResult]:
    """Learn a model, store it, and test it. The result has the tests before and after."""
    row = _row(name, None)
    solver = config.solver(row.node)
    if not solver.is_trainable:
        warn(f"{name} has nothing to learn; the model holds only its settings")
    rows = (
        {"untrained": replace(row, name="untrained", trained=False)}
        if solver.learns_in_epochs
        else {}
    )
    rows["trained"] = row
    queue = _queue(config, list(rows.values()), "training", channels)
    setup = queue.plan.entries[-1].setup
    with _opened(workers, queue, out, "model") as pool:
        model = _train(queue, pool if workers.are_remote else None)
        if isinstance(model, TrainingStopped):
            raise saved(model, setup, out)
        write_model(result_at(out), to_store(setup, model))
        queue.run(pool, "Testing")
    labels = tuple(f"{setup.method.label}, {state}" for state in rows)
    return model, replace(queue.table.result(out.parent), labels=labels)


def run_solve(
    config: Config,
    name: str | None,
    model: Path | None,
    channels: Path | None,
    out: Path,
    workers: Workers,
) -> SweepResult:
    """Test a method or a model, and store all that it finds."""
    row = _row(name, model)
    # Our learners work untrained. A method that is only a fit, such as gd-tuned, does not.
    is_untrained = row.method and not model and config.solver(row.method).learns_in_epochs
    queue = _queue(config, [replace(row, trained=not is_untrained)], "evaluation", channels)
    (entry,) = queue.plan.entries
    setup = entry.setup
    label = f"{setup.method.label}, untrained" if is_untrained else setup.method.label
    configuration = setup.described()
    if entry.test.file:
        configuration["fading"] = setup.evaluation.file
    with _opened(workers, queue, out, "solution") as pool:
        if entry.training:
            _train(queue, pool if workers.are_remote else None)
        planned = queue.table.result(out.parent)
        planned = replace(planned, methods=(setup.method.name,), labels=(label,))
        with solution_writer(out, setup.system, configuration, planned) as write:
            queue.run(pool, f"Solving with {setup.method.name}", write)
    return replace(queue.table.result(out.parent), labels=(label,))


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


def _queue(config: Config, rows: list[SweepMethod], section: str, path: Path | None) -> JobQueue:
    """`--channels` stands for the section's file, and for any number of channels in the YAML."""
    keys: dict[str, object] = {"file": path} if path else {}
    count = config.tree.find(f"{section}.channels")
    if path and not (count and count.place.is_option):
        keys["channels"] = SECTIONS[section]().channels
    changes = tuple((f"{section}.{key}", _option("--channels", keys[key])) for key in keys)
    sweep = Sweep(name="", points=(SweepPoint("", "", ()),), methods=tuple(rows), changes=changes)
    return JobQueue(plan_sweep(config, sweep))


@contextmanager
def _opened(workers: Workers, queue: JobQueue, out: Path, kind: str) -> Iterator[Pool]:
    """Workers for the plan, once it is clear that it can run and be stored."""
    plan = queue.plan
    needed = check_plan(plan, workers.are_remote)
    check_destination(out, kind)
    warn(*idle_settings(plan))
    if not (workers.count or workers.are_remote) and len(plan.entries[0].batches) == 1:
        workers = Workers(1)  # for so little, starting a process would only cost time
    with workers.open(needed) as pool:
        yield pool
    warn(*idle_settings(plan, queue.read))


def _train(queue: JobQueue, cluster: Pool | None) -> Model | TrainingStopped:
    """The last entry's model, with all its settings. Without a cluster, each epoch is shown."""
    entry = queue.plan.entries[-1]
    job = TrainJob(entry.setup)
    if source := entry.training_source:
        job = TrainJob(source.setup, channels=source.for_training())
    with Progress(f"Training {job.setup.method.name}", "epochs", job.setup.training.epochs) as bar:

        def on_epoch(rate: float) -> None:
            bar.set_postfix_str(f"{rate:.4g} Mbit/s", refresh=False)
            bar.update()

        result = cluster.run(job) if cluster else Pool().run(replace(job, on_epoch=on_epoch))
    if entry.training:
        queue.models[entry.training.key] = result
    return result.value
