"""`simband plot`."""

from pathlib import Path
from typing import Any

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
@click.option("--style", metavar="FILE", help="A Matplotlib style, for fonts and much else.")
@click.option("--size", metavar="WxH", help="In inches, or as 8.8x6cm.  [default: 3.5 wide]")
@click.option(
    "--legend",
    metavar="PLACE",
    help="below, above, beside, none, or inside as 'upper left'.  [default: below]",
)
@click.option("--no-bands", is_flag=True, help="Leave the confidence intervals out.")
@click.option("--maths", "--math", is_flag=True, help="Read $P_T$ in labels as maths.")
def command(
    files: tuple[Path, ...], figures: tuple[str, ...], results: Path, sample: int, **choices: Any
) -> None:
    """Draw stored results as PDF and PNG.

    Without FILES, it draws the sweeps in the results folder and writes their README.md. FILES may
    be solutions, models or sweeps, and their figures go beside them.

    \b
    Examples:
      simband plot
      simband plot --figure T_vs_rate --size 8.8x6cm --legend best --maths
      simband plot solution.h5 --sample 3
    """
    from simband.report.figures.style import figure_options
    from simband.report.plot import plot_file, plot_folder

    common.check_files(files, results)
    options = figure_options(bands=not choices.pop("no_bands"), **choices)
    for path in files:
        for written in plot_file(path, sample, options):
            click.echo(f"Wrote {written}")
    if figures or not files:
        for written in plot_folder(results, figures, sample, options):
            click.echo(f"Wrote {written}")
