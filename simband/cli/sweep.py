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
    from simband.report.passivity import passivity_notes
    from simband.report.tables import plain, rate_table
    from simband.runs.sweep import run_sweeps

    config, workers = common.configured(settings), common.workers(settings)
    with closing(run_sweeps(config, figures, results, workers, common.progress_bar)) as sweeps:
        for result, path, computed, reused in sweeps:
            click.echo(f"{result.name}: mean rate in {result.rate_unit}, with its 95% interval")
            click.echo(plain(rate_table(result)))
            warn(*(f"{result.name}: {note}" for note in passivity_notes(result)))
            click.echo(f"Wrote {path} ({computed} jobs computed, {reused} reused)\n")
