"""The commands: parse, call, print. Each imports its machinery late, so that help is instant."""

import os

import click

from simband import __version__
from simband.cli.config_commands import describe, init, listing
from simband.cli.failures import exit_cleanly
from simband.cli.result_commands import export, plot
from simband.cli.run_commands import solve, sweep, train


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="simband")
def simband() -> None:
    """Optimise stacked intelligent metasurfaces for a multiband multiuser downlink.

    \b
    Examples:
      simband sweep     computes the paper's three figures, in results/
      simband plot      draws them
      simband init      writes an experiments.yaml to edit
      simband solve --method phasor --set system.layers=3

    Exit codes: 0 done, 1 the run failed, 2 bad input, 130 interrupted.
    """


for _command in init, listing, describe, train, solve, sweep, plot, export:
    simband.add_command(_command)


def main() -> None:
    # Set before NumPy loads, and inherited by workers: no idle threads are ever started.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # threadpoolctl cannot limit Accelerate, the BLAS of macOS, so this is its only limit.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    exit_cleanly(lambda: simband.main(prog_name="simband", standalone_mode=False))
