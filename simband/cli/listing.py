"""`simband list`."""

from typing import Any

import click

from simband.cli import common


@click.command("list")
@click.argument("names", nargs=-1)
@common.figure_option
@common.config_options
def command(names: tuple[str, ...], figures: tuple[str, ...], **settings: Any) -> None:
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
