"""`simband train`."""

from pathlib import Path
from typing import Any

import click

from simband.cli import common
from simband.errors import warn


@click.command("train", cls=common.NoArguments)
@click.option(
    "--method", default="mbdu", show_default=True, metavar="NAME", help="See 'simband list'."
)
@common.depth_options
@common.channels_option
@click.option("--out", type=common.PATH, default="model.h5", show_default=True, metavar="FILE")
@common.config_options
@common.worker_options
def command(method: str, channels: Path | None, out: Path, **settings: Any) -> None:
    """Learn a solver's parameters, and test them on unseen channels.

    A stopped run starts afresh. For long training use a sweep, which keeps each finished model.

    \b
    Examples:
      simband train --method mbdu --stages 6 --outer 5 --out mbdu.h5
      simband train --method phasor --channels measured.mat
      simband train --set training.backprop=blockwise
    """
    from simband.report.notes import solution_cautions
    from simband.report.tables import cost_table, plain
    from simband.runs.single import run_training

    config, workers = common.configured(settings), common.workers(settings)
    tests = run_training(config, method, channels, out, workers)
    *_, test = tests.values()
    count, file = len(test.arrays["rate"]), config.setup.evaluation.file
    tested_on = f"the {count} channels of {file}" if file else f"{count} unseen, drawn channels"
    click.echo(f"On {tested_on}:\n{plain(cost_table(tests))}\nWrote {out}")
    warn(*solution_cautions(test, config.setup.system.power))
