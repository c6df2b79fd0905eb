"""`simband describe`."""

from typing import Any

import click

from simband.cli import common
from simband.errors import warn


@click.command("describe", cls=common.NoArguments)
@common.config_options
def command(**settings: Any) -> None:
    """Show the resolved system, and what each band can expect from it.

    \b
    Examples:
      simband describe
      simband describe --set system.pitch=0.5 --set "system.power=30 dBm"
    """
    from simband.report.tables import plain
    from simband.runs.describe import describe

    description = describe(common.configured(settings))
    click.echo("\n\n".join(f"{plain(table)}\n{note}" for table, note in description.tables))
    warn(*description.cautions)
