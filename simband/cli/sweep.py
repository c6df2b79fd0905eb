"""`simband sweep`."""

from contextlib import closing
from pathlib import Path
from typing import Any

import click

from simband.cli import common
from simband.errors import warn


@click.command("sweep", cls=common.NoArguments)
@common.figure_option
@common.results_option
@common.config_options
@common.worker_options
def command(figures: tuple[str, ...], results: Path, **settings: Any) -> None:
    """Train and test all methods at all points of a sweep.

    Without --figure, it runs the sweeps that your configuration names, or else the paper's.
    Finished work is kept, so the same command resumes a run that was stopped.

    \b
    Examples:
      simband sweep --figure T_vs_rate
      simband sweep --figure extras --results elsewhere --workers 8
      simband sweep --figure I_vs_rate --set system.users=4 --scheduler tcp://127.0.0.1:8786
    """
    from simband.report.notes import replacement_notes, start_notes, sweep_cautions
    from simband.report.tables import measure_table, plain
    from simband.runs.sweeps import run_sweeps, warn_of_sweeps_not_run

    config, workers = common.configured(settings), common.workers(settings)
    chosen = config.select(figures)
    if not figures:
        warn_of_sweeps_not_run(config, chosen)
    with closing(run_sweeps(config, chosen, results, workers)) as sweeps:
        for result, path, computed, reused, replaced in sweeps:
            for measure in result.measures:
                click.echo(
                    f"{result.name}: {result.name_of(measure)}, the mean and its 95% interval"
                )
                click.echo(plain(measure_table(result, measure)))
            for note in start_notes(result) + replacement_notes(result, replaced):
                click.echo(note)
            warn(*(f"{result.name}: {caution}" for caution in sweep_cautions(result)))
            click.echo(f"Wrote {path} ({computed} jobs computed, {reused} reused)\n")
