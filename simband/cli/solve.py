"""`simband solve`."""

from pathlib import Path
from typing import Any

import click

from simband.cli import common
from simband.errors import warn


@click.command("solve", cls=common.NoArguments)
@click.option("--method", metavar="NAME", help="An untrained method. See 'simband list'.")
@common.depth_options
@click.option("--model", type=common.PATH, metavar="FILE", help="A model from 'simband train'.")
@common.channels_option
@click.option("--out", type=common.PATH, default="solution.h5", show_default=True, metavar="FILE")
@common.config_options
@common.worker_options
def command(
    method: str | None, model: Path | None, channels: Path | None, out: Path, **settings: Any
) -> None:
    """Find phases and precoders for each test channel, or for your own.

    \b
    Examples:
      simband solve --method phasor
      simband solve --model mbdu.h5 --channels measured.mat --out measured.h5
      simband solve --method lbfgs --outer 100 --set evaluation.channels=10
    """
    if not (method or model):
        raise click.UsageError("Give --method NAME (such as phasor) or --model FILE.")
    from simband.report.notes import solution_cautions
    from simband.report.tables import cost_table, plain
    from simband.runs.single import run_solve

    config, workers = common.configured(settings), common.workers(settings)
    tests = run_solve(config, method, model, channels, out, workers)
    (test,) = tests.values()
    click.echo(f"{plain(cost_table(tests))}\nWrote {out} ({len(test.arrays['rate'])} channels)")
    warn(*solution_cautions(test, config.setup.system.power))
