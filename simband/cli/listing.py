"""`simband list`."""

from typing import Any

import click

from simband.cli import common


@click.command("list")
@common.config_options
def command(**settings: Any) -> None:
    """List the sweeps and the methods.

    \b
    Examples:
      simband list
      simband list --config mine.yaml
    """
    from simband.report.tables import plain
    from simband.solvers import METHODS

    sweeps = common.configured(settings).sweeps.values()
    rows = [[sweep.name, sweep.group, sweep.title] for sweep in sweeps]
    click.echo(plain([["Sweep", "Group", "Title"], *rows]) + "\n")
    rows = [[name, (solver.__doc__ or "").split("\n")[0]] for name, solver in METHODS.items()]
    own = ["file.py:Name", "Your own subclass of simband.Solver; also package.module:Name."]
    click.echo(plain([["Method", "What it does"], *rows, own]))
