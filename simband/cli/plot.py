"""`simband plot`."""

from pathlib import Path

import click

from simband.cli import common


@click.command("plot")
@click.argument("files", nargs=-1, type=common.PATH)
@common.figure_option
@common.results_option
@click.option(
    "--sample",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="The channel of a solution to draw.  [default: 0]",
)
def command(files: tuple[Path, ...], figures: tuple[str, ...], results: Path, sample: int) -> None:
    """Draw stored results as PDF and PNG.

    Without FILES, it draws the sweeps in the results folder and writes their README.md. FILES may
    be solutions, models or sweeps, and their figures go beside them.

    \b
    Examples:
      simband plot
      simband plot --figure T_vs_rate --results elsewhere
      simband plot solution.h5 --sample 3
    """
    from simband.report.plotting import plot_file, plot_folder

    for path in files:
        if path.is_dir():
            raise click.UsageError(f"{path} is a folder; give it as --results {path}.")
        for written in plot_file(path, sample):
            click.echo(f"Wrote {written}")
    if figures or not files:
        for written in plot_folder(results, figures, sample):
            click.echo(f"Wrote {written}")
