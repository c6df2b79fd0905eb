"""`simband sweep`."""

from pathlib import Path
from typing import Any

import click

from simband.cli import common


@click.command("sweep")
@common.figure_option
@common.results_option
@common.config_options
@common.worker_options
def command(figures: tuple[str, ...], results: Path, **settings: Any) -> None:
    """Train and test all methods at all points of a sweep.

    Without --figure, it runs the sweeps that your configuration adds, or else the paper's three.
    Finished work is kept, so the same command resumes a run that was stopped.

    \b
    Examples:
      simband sweep --figure T_vs_rate
      simband sweep --figure extras --results elsewhere --workers 8
      simband sweep --figure I_vs_rate --set system.users=4 --scheduler tcp://127.0.0.1:8786
    """
    from simband.files.results import Results
    from simband.jobs import open_pool
    from simband.runs.sweep_plan import plan_sweep
    from simband.runs.sweep_run import SweepRun, check_destinations

    config, store = common.configured(settings), Results(results)
    plans = [plan_sweep(config, sweep) for sweep in config.select(figures)]
    needed = max(common.vetted(*job, settings["scheduler"]) for plan in plans for job in plan.jobs)
    for plan in plans:
        check_destinations(plan, store)
        fixed = {*plan.sweep.vary, *(key for key, _ in plan.sweep.changes)}
        common.warn(
            f"{typed} has no effect on {plan.sweep.name}, which sets {key} itself"
            for typed, key, _ in common.typed_changes(settings)
            if key in fixed
        )

    from simband.report.tables import plain, rate_table

    with open_pool(settings["workers"], settings["scheduler"], needed) as pool:
        for plan in plans:
            run = SweepRun(plan, store)
            with common.progress_bar(plan.sweep.name, "jobs") as bar:
                result = run.run(pool, bar)
            click.echo(f"{result.name}: mean rate in Mbit/s, with its 95% interval")
            click.echo(plain(rate_table(result)))
            click.echo(
                f"Wrote {store.sweep_path(result.name)} "
                f"({run.computed} jobs computed, {run.reused} reused)\n"
            )
