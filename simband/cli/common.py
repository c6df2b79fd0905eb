"""What the commands share: their options, and the configuration that those give."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click.core import ParameterSource

from simband.errors import InputError

if TYPE_CHECKING:
    from simband.config.load import Config
    from simband.runs.workers import Workers

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)
_SHORTHANDS = {"seed": "seed", "stages": "solver.stages", "outer": "solver.outer"}
_QUOTES = "this shell passes single quotes on, as cmd.exe does; use double quotes"
# A unit, or more of a list: what the shell splits off a value that has no quotes.
_VALUES_REST = r"[kmgtun]?(hz|w|m|ohms?)|db[mw]?|deg|lambda|[-+\d=\[{λΩ].*|.*[,:\]}]"


def options(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(function: Command) -> Command:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


file_option = partial(click.option, type=PATH, metavar="FILE")
config_options = options(
    file_option("--config", help="[default: ./experiments.yaml, else the built-in one]"),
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
    click.option(
        "--worker-timeout",
        type=click.FloatRange(0),
        default=30,
        show_default=True,
        metavar="MINUTES",
        help="Stop when all of the scheduler's workers have been gone this long; inf never stops.",
    ),
)
depth_options = options(
    click.option(
        "--stages", metavar="T", help="Stages in each outer iteration.  [default: solver.stages]"
    ),
    click.option("--outer", metavar="I", help="Outer iterations.  [default: 5]"),
)
channels_option = file_option(
    "--channels", help="Your channels and start phases: .npz, HDF5 or .mat."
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


def configured(settings: dict[str, Any]) -> Config:
    """The configuration, with `--set` and the options that are short for it."""
    from simband.config.load import Option, load_config

    given = []
    for change in settings["changes"]:
        if change.startswith("'"):
            raise InputError(f"--set {change}: {_QUOTES}")
        key, equals, value = change.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {change}: write it as KEY=VALUE, such as system.layers=3")
        given.append(Option(f"--set {change[:80]}", key.strip(), value))
    for name, key in _SHORTHANDS.items():
        if settings.get(name) is not None:
            given.append(Option(f"--{name} {settings[name]}", key, settings[name]))
    return load_config(settings["config"], given)


def workers(settings: dict[str, Any]) -> Workers:
    from simband.runs.workers import Workers

    return Workers(settings["workers"], settings["scheduler"], settings["worker_timeout"])


def is_default(option: str) -> bool:
    return click.get_current_context().get_parameter_source(option) is ParameterSource.DEFAULT


def check_default_out(out: Path) -> None:
    """Only a file that the user names may lie behind a link to another folder."""
    from simband.store.replacing import check_inside

    if is_default("out"):
        check_inside(out, out.parent)


def check_files(files: Sequence[Path]) -> None:
    for path in files:
        if path.is_dir():
            raise click.UsageError(f"{path} is a folder; give it as --results {path}.")
        if not (path.exists() or path.suffix):
            option = "--set" if "=" in str(path) else "--figure"
            raise click.UsageError(f"{path} is not a file; did you mean {option} {path}?")


class NoArguments(click.Command):
    """Tells a stray word which option it was meant for."""

    allow_extra_args = True

    def invoke(self, ctx: click.Context) -> Any:
        if ctx.args:
            raise click.UsageError(f"Unexpected '{ctx.args[0]}'; {_meant(ctx)}", ctx)
        return super().invoke(ctx)


def _meant(ctx: click.Context) -> str:
    word = ctx.args[0]
    options = ctx.params
    if any(change.startswith("'") for change in options["changes"]):
        return f"{_QUOTES}."
    if "=" in word.strip("="):
        return f"did you mean --set {word}?"
    suffix = Path(word).suffix.lower()
    if suffix in (".yaml", ".yml"):
        return f"did you mean --config {word}?"
    if options["changes"] and re.fullmatch(_VALUES_REST, word, re.IGNORECASE):
        whole = " ".join([options["changes"][-1], *ctx.args])
        return f'quote a value with spaces, as --set "{whole}".'
    if "channels" in options and suffix in (".npz", ".mat", ".h5", ".hdf5"):
        is_model = (
            "model" in options and suffix == ".h5" and not (options["model"] or options["method"])
        )
        return f"did you mean --{'model' if is_model else 'channels'} {word}?"
    for name, option in ("figures", "--figure"), ("method", "--method"):
        if name in options:
            return f"did you mean {option} {word}?"
    return "give a setting as --set KEY=VALUE, in quotes if it has spaces."
