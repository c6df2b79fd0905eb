"""The commands that write or show a configuration: `init`, `list` and `describe`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from simband.cli import common
from simband.errors import InputError


@click.command("init")
@click.argument("path", type=common.PATH, default="experiments.yaml")
@click.option(
    "--preset",
    default="paper",
    show_default=True,
    metavar="NAME",
    help="The study to start from: paper, classic, grounded or mimo.",
)
def init(path: Path, preset: str) -> None:
    """Write a commented configuration to start from.

    \b
    Examples:
      simband init
      simband init --preset grounded
      simband init studies/wideband.yaml
    """
    from simband.config.load import FILE_NAME
    from simband.config.templates import starting_file
    from simband.files.replacing import write_bytes

    if path.is_dir():
        path /= FILE_NAME
    if path.exists():
        raise InputError(f"{path}: exists already, and is left alone; name another file")
    write_bytes(path, starting_file(preset).encode())
    click.echo(f"Wrote {path}")


@click.command("list")
@click.argument("names", nargs=-1)
@common.figure_option
@common.config_options
def listing(names: tuple[str, ...], figures: tuple[str, ...], **settings: Any) -> None:
    """List the sweeps and the methods, or show the YAML of the sweeps with these NAMES.

    \b
    Examples:
      simband list
      simband list layers_vs_rate
      simband list --config mine.yaml
    """
    from simband.config.templates import sweeps_as_yaml
    from simband.report.tables import plain
    from simband.solvers import METHODS

    config = common.configured(settings)
    if names or figures:
        click.echo(sweeps_as_yaml(config, names + figures), nl=False)
        return
    sweeps = config.sweeps.values()
    rows = [[sweep.name, sweep.group, sweep.title] for sweep in sweeps]
    click.echo(plain([["Sweep", "Group", "Title"], *rows]) + "\n")
    rows = [[name, (solver.__doc__ or "").split("\n")[0]] for name, solver in METHODS.items()]
    own = ["file.py:Name", "Your own subclass of simband.Solver; also package.module:Name."]
    click.echo(plain([["Method", "What it does"], *rows, own]))


@click.command("describe", cls=common.NoArguments)
@common.file_option("--plot", help="Draw the device: .pdf or .png.")
@common.config_options
def describe(plot: Path | None, **settings: Any) -> None:
    """Show the resolved system, and what each band can expect from it.

    \b
    Examples:
      simband describe
      simband describe --set system.pitch=0.5 --set "system.power=30 dBm"
      simband describe --set preset=grounded --plot device.pdf
    """
    from simband.report.tables import plain
    from simband.runs.describe import description_of

    if plot and plot.suffix.lower() not in ("", ".pdf", ".png"):
        raise click.UsageError(f"--plot {plot}: end it in .pdf or .png, or in neither for both.")
    config = common.configured(settings)
    click.echo("\n\n".join(f"{plain(table)}\n{note}" for table, note in description_of(config)))
    if plot:
        from simband.report.figures.canvas import SUFFIXES, save_figure
        from simband.report.figures.device import draw_device

        suffixes = (plot.suffix[1:],) if plot.suffix else SUFFIXES
        draw = partial(draw_device, config.setup.system)
        paths = save_figure(draw, plot.with_suffix(""), suffixes=suffixes)
        click.echo(f"Wrote {' and '.join(map(str, paths))}")
