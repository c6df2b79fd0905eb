"""The commands that compute: `train`, `solve` and `sweep`."""

from contextlib import closing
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
@common.file_option("--out", default="model.h5", show_default=True)
@common.config_options
@common.worker_options
def train(method: str, channels: Path | None, out: Path, **settings: Any) -> None:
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

    config = common.configured(settings)
    result = run_training(config, method, channels, out, common.workers(settings))
    count = result.rate.shape[-1]
    file = config.setup.evaluation.file
    tested_on = f"the {count} channels of {file}" if file else f"{count} unseen, drawn channels"
    click.echo(f"On {tested_on}:\n{plain(cost_table(result))}\nWrote {out}")
    warn(*solution_cautions(result))


@click.command("solve", cls=common.NoArguments)
@click.option("--method", metavar="NAME", help="An untrained method. See 'simband list'.")
@common.depth_options
@common.file_option("--model", help="A model from 'simband train'.")
@common.channels_option
@common.file_option("--out", default="solution.h5", show_default=True)
@common.config_options
@common.worker_options
def solve(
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

    config = common.configured(settings)
    result = run_solve(config, method, model, channels, out, common.workers(settings))
    click.echo(f"{plain(cost_table(result))}\nWrote {out} ({result.rate.shape[-1]} channels)")
    warn(*solution_cautions(result))


@click.command("sweep", cls=common.NoArguments)
@common.figure_option
@common.results_option
@common.config_options
@common.worker_options
def sweep(figures: tuple[str, ...], results: Path, **settings: Any) -> None:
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
    from simband.report.tables import heading, measure_table, plain
    from simband.runs.sweeps import run_sweeps

    config = common.configured(settings)
    sweeps = run_sweeps(config, config.select(figures), results, common.workers(settings))
    with closing(sweeps):
        for result, path, computed, reused, replaced in sweeps:
            for measure in result.measures:
                click.echo(f"{heading(result, measure)}\n{plain(measure_table(result, measure))}")
            for note in start_notes(result) + replacement_notes(result, replaced):
                click.echo(note)
            click.echo(f"Wrote {path} ({computed} jobs computed, {reused} reused)\n")
            warn(*(f"{result.name}: {each}" for each in sweep_cautions(result)))
