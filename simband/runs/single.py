"""`simband train` and `simband solve`: sweeps of one method at one point, which keep no jobs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from simband.config.command_sweep import baseline_row, command_row, command_sweep
from simband.config.load import Config
from simband.errors import warn
from simband.runs.checks import check_plan
from simband.runs.idle_settings import idle_settings
from simband.runs.job import TrainJob
from simband.runs.job_queue import JobQueue
from simband.runs.plan import Plan, plan_sweep
from simband.runs.pool import Pool
from simband.runs.progress import progress_bar
from simband.runs.stored_models import saved, to_store
from simband.runs.workers import Workers
from simband.store.hdf5 import check_destination, result_at
from simband.store.model_file import write_model
from simband.store.solution_file import solution_writer
from simband.store.sweep_file import SweepResult
from simband.training.model import Model, TrainingStopped


def run_training(
    config: Config, name: str, channels: Path | None, out: Path, workers: Workers
) -> tuple[Model, SweepResult]:
    """Learn a model, store it, and test it. The result has GD, and the tests before and after."""
    row = command_row(name, None)
    solver = config.solver(row.node)
    if not solver.is_trainable:
        warn(f"{name} has nothing to learn; the model holds only its settings")
    rows = [row]
    if solver.learns_in_epochs:
        rows.insert(0, replace(row, name="untrained", trained=False))
    sweep = command_sweep(config, rows, "training", channels)
    # Planned alone first, so that GD changes neither its start nor the warnings about its keys.
    alone = plan_sweep(config, sweep)
    setup = alone.entries[-1].setup
    labels = [
        f"{setup.method.label}, {'trained' if each.trained else 'untrained'}" for each in rows
    ]
    if setup.method.name != "gd":
        start = "prepared" if setup.make_solver().starts_prepared else "random"
        sweep = replace(sweep, methods=(baseline_row(start), *rows))
        labels.insert(0, "GD")
    queue = JobQueue(plan_sweep(config, sweep))
    with _opened(workers, alone, out, "model") as pool:
        model = _train(queue, pool if workers.are_remote else None)
        if isinstance(model, TrainingStopped):
            raise saved(model, setup, out)
        write_model(result_at(out), to_store(setup, model))
        queue.run(pool, "Testing")
    return model, replace(queue.table.result(out.parent), labels=tuple(labels))


def run_solve(
    config: Config,
    name: str | None,
    model: Path | None,
    channels: Path | None,
    out: Path,
    workers: Workers,
) -> SweepResult:
    """Test a method or a model, and store all that it finds."""
    row = command_row(name, model)
    # Our learners work untrained. A method that is only a fit, such as gd-tuned, does not.
    is_untrained = row.method and not model and config.solver(row.method).learns_in_epochs
    row = replace(row, trained=not is_untrained)
    queue = JobQueue(plan_sweep(config, command_sweep(config, [row], "evaluation", channels)))
    (entry,) = queue.plan.entries
    setup = entry.setup
    label = f"{setup.method.label}, untrained" if is_untrained else setup.method.label
    configuration = setup.described()
    if entry.test.file:
        configuration["fading"] = setup.evaluation.file
    with _opened(workers, queue.plan, out, "solution") as pool:
        if entry.training:
            _train(queue, pool if workers.are_remote else None)
        planned = queue.table.result(out.parent)
        planned = replace(planned, methods=(setup.method.name,), labels=(label,))
        with solution_writer(out, setup.system, configuration, planned) as write:
            queue.run(pool, f"Solving with {setup.method.name}", write)
    return replace(queue.table.result(out.parent), labels=(label,))


@contextmanager
def _opened(workers: Workers, plan: Plan, out: Path, kind: str) -> Iterator[Pool]:
    """Workers for the plan, once it is clear that it can run and be stored."""
    needed = check_plan(plan, workers.are_remote)
    check_destination(out, kind)
    warn(*idle_settings(plan))
    if not (workers.count or workers.are_remote) and len(plan.entries[0].batches) == 1:
        workers = Workers(1)  # for so little, starting a process would only cost time
    with workers.open(needed) as pool:
        yield pool


def _train(queue: JobQueue, cluster: Pool | None) -> Model | TrainingStopped:
    """The last entry's model, with all its settings. Without a cluster, each epoch is shown."""
    entry = queue.plan.entries[-1]
    job = TrainJob(entry.setup)
    if source := entry.training_source:
        job = TrainJob(source.setup, channels=source.for_training())
    with progress_bar(
        f"Training {job.setup.method.name}", "epochs", job.setup.training.epochs
    ) as bar:

        def on_epoch(rate: float) -> None:
            bar.set_postfix_str(f"{rate:.4g} Mbit/s", refresh=False)
            bar.update()

        result = cluster.run(job) if cluster else Pool().run(replace(job, on_epoch=on_epoch))
    if entry.training:
        queue.models[entry.training.key] = result
    return result.value
