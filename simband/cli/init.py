"""`simband init`."""

from pathlib import Path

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
def command(path: Path, preset: str) -> None:
    """Write a commented configuration to start from.

    \b
    Examples:
      simband init
      simband init --preset grounded
      simband init studies/wideband.yaml
    """
    from simband.config.load import FILE_NAME
    from simband.config.templates import starting_file
    from simband.files.atomic import write_bytes

    if path.is_dir():
        path /= FILE_NAME
    if path.exists():
        raise InputError(f"{path}: exists already, and is left alone; name another file")
    write_bytes(path, starting_file(preset).encode())
    click.echo(f"Wrote {path}")
