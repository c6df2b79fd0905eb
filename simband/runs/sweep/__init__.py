"""`simband sweep`: plan all sweeps, so that bad input stops the run before any is replaced."""

from collections.abc import Generator, Sequence
from pathlib import Path
from typing import NamedTuple

from simband.config.load import Config
from simband.config.tree import key_parts
from simband.errors import warn
from simband.files.results.folder import Results
from simband.files.results.hdf5_writing import check_destination
from simband.files.results.sweep_file import SweepResult
from simband.jobs import Workers
from simband.runs.progress import Bars
from simband.runs.sweep.job_queue import JobQueue
from simband.runs.sweep.plan import Plan, check_plan, plan_sweep


class Swept(NamedTuple):
    result: SweepResult
    path: Path
    computed: int  # jobs
    reused: int
    replaced: SweepResult | None  # an earlier result of the same settings


def run_sweeps(
    config: Config, figures: Sequence[str], folder: Path, workers: Workers, bars: Bars
) -> Generator[Swept, None, None]:
    results = Results(folder)
    plans = [plan_sweep(config, sweep) for sweep in config.select(figures)]
    needed = max(check_plan(plan, workers.are_remote) for plan in plans)
    for plan in plans:
        check_destination(results.sweep_path(plan.sweep.name), "sweep")
        for name in {entry.model_file for entry in plan.entries} - {""}:
            check_destination(folder / name, "model")
    _warn_of_idle_options(config, plans, by_default=not figures)

    with workers.open(needed) as pool:
        results.prepare()
        runs = [JobQueue(plan, results) for plan in plans]
        for run in runs:
            run.check_fitted(pool)
        for run in runs:
            with bars(run.plan.sweep.name, "jobs") as bar:
                result = run.run(pool, bar)
            yield Swept(
                result, results.sweep_path(result.name), run.computed, run.reused, run.replaced
            )


def _warn_of_idle_options(config: Config, plans: Sequence[Plan], by_default: bool) -> None:
    names = {plan.sweep.name.lower() for plan in plans}
    for typed, key, _ in config.options:
        section, *rest = key_parts(key)
        if by_default and section == "sweeps" and rest and rest[0].lower() not in names:
            warn(f"{typed} has no effect, as that sweep is not run; add --figure {rest[0]}")
        for sweep in (plan.sweep for plan in plans):
            if key in (*sweep.vary, *(changed for changed, _ in sweep.changes)):
                warn(f"{typed} has no effect on {sweep.name}, which sets {key} itself")
