"""What the commands share: options, the configuration, and progress bars."""

from __future__ import annotations

import shutil
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from simband.errors import InputError, SimbandWarning

if TYPE_CHECKING:
    from simband.config.load import Config
    from simband.config.methods import Method
    from simband.config.setup import Setup
    from simband.solvers.solver import Solver

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)
_SHORTHANDS = {"seed": "seed", "stages": "solver.stages", "outer": "solver.outer"}


def options(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(function: Command) -> Command:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


config_options = options(
    click.option(
        "--config",
        type=PATH,
        metavar="FILE",
        help="[default: ./experiments.yaml, else the built-in one]",
    ),
    click.option(
        "--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change one key. Repeatable."
    ),
    click.option(
        "--seed", metavar="N", help="Seed of channels, start phases and training.  [default: 0]"
    ),
)
worker_options = options(
    click.option(
        "--workers",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Processes.  [default: all cores]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
)
depth_options = options(
    click.option("--stages", metavar="T", help="Stages in each outer iteration.  [default: 6]"),
    click.option("--outer", metavar="I", help="Outer iterations.  [default: 5]"),
)
channels_option = click.option(
    "--channels",
    type=PATH,
    metavar="FILE",
    help="Your fading and start phases: .npz, HDF5 or .mat.",
)
figure_option = click.option(
    "--figure",
    "figures",
    multiple=True,
    metavar="NAME",
    help="A sweep, a group of them, or 'all'. Repeatable.",
)
results_option = click.option(
    "--results", type=PATH, default="results", show_default=True, metavar="DIR"
)


def typed_changes(settings: dict[str, Any]) -> list[tuple[str, str, str]]:
    """(the option as typed, its key, its value) for `--set` and for the options short for it."""
    typed = []
    for change in settings["changes"]:
        key, equals, value = change.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {change}: write it as KEY=VALUE, such as system.layers=3")
        typed.append((f"--set {change[:80]}", key.strip(), value))
    for name, key in _SHORTHANDS.items():
        if settings.get(name) is not None:
            typed.append((f"--{name} {settings[name]}", key, settings[name]))
    return typed


def configured(settings: dict[str, Any]) -> Config:
    from simband.config.load import load_config

    return load_config(settings["config"], typed_changes(settings))


def vetted(setup: Setup, trained: Solver | None = None, remote: bool = False) -> int:
    """Refuse a job that cannot fit, and warn of a doubtful system. Returns the job's memory."""
    from simband.jobs.limits import check_job_fits
    from simband.machine import machine_bytes
    from simband.runs.diagnosis import coupling_cautions, model_cautions

    needed = check_job_fits(setup, trained, remote)
    warn(coupling_cautions(setup.system))
    if needed <= machine_bytes():
        warn(model_cautions(setup.system))
    return needed


def chosen_method(name: str, config: Config) -> Method:
    """A file of the user's is looked for beside the configuration, and then here."""
    from simband.config.methods import find_method

    here = Path(name.rpartition(":")[0])
    is_here = here.is_file() and not (config.folder / here).is_file()
    try:
        return find_method(name, Path() if is_here else config.folder)
    except InputError as error:
        raise InputError(f"--method: {getattr(error, 'problem', error)}") from None


def progress_bar(description: str, unit: str) -> Any:
    """Silent unless the output is a terminal."""
    from tqdm import tqdm

    tqdm.set_lock(threading.RLock())  # its default lock is a semaphore, which kill -9 would leak
    is_quiet = not (sys.stdout.isatty() and sys.stderr.isatty())
    width = shutil.get_terminal_size().columns or 80  # tqdm draws nothing where no size is set
    return tqdm(
        desc=description, unit=f" {unit}", disable=is_quiet, leave=False, ncols=width - 1, nrows=20
    )


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, SimbandWarning, stacklevel=2)
