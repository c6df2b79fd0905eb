"""Running sweeps. All are planned first, so that bad input stops the run before any is replaced."""

import contextlib
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import NamedTuple

from simband.config.load import Config
from simband.config.sweep import Sweep
from simband.errors import InputError, warn
from simband.runs.checks import check_plan
from simband.runs.idle_settings import idle_settings
from simband.runs.job_queue import JobQueue
from simband.runs.plan import Plan, plan_sweep
from simband.runs.stored_models import to_store
from simband.runs.workers import Workers
from simband.store.folder import ResultsFolder
from simband.store.hdf5 import check_destination, result_at
from simband.store.model_file import write_model
from simband.store.sweep_file import SweepResult, read_sweep, write_sweep


class Swept(NamedTuple):
    result: SweepResult
    path: Path
    computed: int  # jobs
    reused: int
    replaced: SweepResult | None  # an earlier result of the same settings
    trainings: list[str]  # what the trainings did that chose their own course


def run_sweeps(
    config: Config, sweeps: Sequence[Sweep], folder: Path, workers: Workers
) -> Generator[Swept, None, None]:
    results = ResultsFolder(folder)
    plans = [plan_sweep(config, sweep) for sweep in sweeps]
    needed = max(check_plan(plan, workers.are_remote) for plan in plans)
    for plan in plans:
        check_destination(results.sweep_path(plan.sweep.name), "sweep", folder)
        for name in {entry.model_file for entry in plan.entries} - {""}:
            check_destination(folder / name, "model", folder)
        warn(*idle_settings(plan))
    _warn_of_local_jobs(plans)

    with workers.open(needed) as pool:
        results.prepare()
        queues = [JobQueue(plan, results) for plan in plans]
        for queue in queues:
            queue.probe(pool)
            queue.check_fitted(pool)
        for queue in queues:
            queue.run(pool, queue.plan.sweep.name)
            cautions = idle_settings(queue.plan, queue.table.digest)
            warn(*cautions)
            yield _publish(queue.table.result(folder, tuple(cautions)), queue, results)


def _warn_of_local_jobs(plans: Sequence[Plan]) -> None:
    setups = (entry.setup for plan in plans for entry in plan.entries)
    for plugin in {plugin for setup in setups for plugin in setup.plugins}:
        if plugin.code and plugin.code.obstacle:
            warn(
                f"{plugin.name} cannot be sent to the workers ({plugin.code.obstacle}), so its "
                "jobs run in this process; make that object inside the function that uses it, or "
                "put the code in a file"
            )


def _publish(result: SweepResult, queue: JobQueue, results: ResultsFolder) -> Swept:
    for name, entry in {entry.model_file: entry for entry in queue.plan.entries}.items():
        model = entry.stored
        if job := entry.training:
            model = to_store(job.setup, queue.models[job.key].value)
        if model:
            write_model(result_at(results.folder / name, results.lock), model)
    path = results.sweep_path(result.name)
    replaced = None
    with contextlib.suppress(InputError):  # there is none, or it is damaged
        earlier = read_sweep(path)
        replaced = earlier if earlier.has_settings_of(result) else None
    write_sweep(result_at(path, results.lock), result)
    results.discard_snapshot(result.name)
    return Swept(result, path, queue.computed, queue.reused, replaced, _trainings(queue, result))


def _trainings(queue: JobQueue, result: SweepResult) -> list[str]:
    labels: dict[str, dict[str, None]] = {}
    for entry in queue.plan.entries:
        if entry.training and entry.training.setup.training.keeps_best:
            course = queue.models[entry.training.key].value.summary.partition(". ")[0]
            labels.setdefault(course, {})[f"'{result.labels[entry.index[0]]}'"] = None
    return [f"{course}: {', '.join(names)}." for course, names in labels.items() if course]
