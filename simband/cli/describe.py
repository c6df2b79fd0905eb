"""`simband describe`."""

from pathlib import Path
from typing import Any

import click

from simband.cli import common
from simband.errors import warn


@click.command("describe", cls=common.NoArguments)
@click.option("--plot", type=common.PATH, metavar="FILE", help="Draw the device: .pdf or .png.")
@common.config_options
def command(plot: Path | None, **settings: Any) -> None:
    """Show the resolved system, and what each band can expect from it.

    \b
    Examples:
      simband describe
      simband describe --set system.pitch=0.5 --set "system.power=30 dBm"
      simband describe --set preset=grounded --plot device.pdf
    """
    from simband.report.tables import plain
    from simband.runs.describe import describe

    if plot and plot.suffix.lower() not in ("", ".pdf", ".png"):
        raise click.UsageError(f"--plot {plot}: end it in .pdf or .png, or in neither for both.")
    config = common.configured(settings)
    description = describe(config)
    click.echo("\n\n".join(f"{plain(table)}\n{note}" for table, note in description.tables))
    warn(*description.cautions)
    if plot:
        from simband.report.figures.canvas import FigureFile
        from simband.report.figures.device import draw_device

        file = FigureFile(
            plot.with_suffix(""), suffixes=(plot.suffix[1:],) if plot.suffix else ("pdf", "png")
        )
        draw_device(config.setup.system, file)
        click.echo(f"Wrote {' and '.join(str(file.path(suffix)) for suffix in file.suffixes)}")
