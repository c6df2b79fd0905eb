"""`simband train`."""

from pathlib import Path
from typing import Any

import click

from simband.cli import common


@click.command("train")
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

    \b
    Examples:
      simband train --method mbdu --stages 6 --outer 5 --out mbdu.h5
      simband train --method phasor --channels measured.mat
      simband train --set training.backprop=blockwise
    """
    from simband.report.tables import cost_table, plain
    from simband.runs.training import run_training

    config, workers = common.configured(settings), common.workers(settings)
    tests = run_training(config, method, channels, out, workers, common.progress_bar)
    count = config.setup.evaluation.channels
    click.echo(f"On {count} unseen Rayleigh channels:\n{plain(cost_table(tests))}\nWrote {out}")
