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
    from simband.errors import InputError
    from simband.files.results import Results
    from simband.report.plotting import plot_file, plot_sweep
    from simband.report.summary import write_summary

    def tell(stems: list[Path]) -> None:
        for stem in stems:
            click.echo(f"Wrote {stem}.pdf and .png")

    for path in files:
        if path.is_dir():
            raise click.UsageError(f"{path} is a folder; give it as --results {path}.")
        tell(plot_file(path, sample))
    if files and not figures:
        return
    shelf = Results(results).read_all()
    for name, result in shelf.select(figures).items():
        tell(plot_sweep(result, results, name))
    for path in shelf.others if not figures else ():
        tell(plot_file(path, sample))
    if shelf.sweeps:
        click.echo(f"Wrote {write_summary(results, shelf.sweeps)}")
    # One bad file does not keep the others from being drawn, but the exit code tells of it.
    if shelf.problems and not figures:
        raise InputError("; ".join(shelf.problems.values()))
    common.warn(shelf.problems.values())
