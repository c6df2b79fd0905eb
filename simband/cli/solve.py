"""`simband solve`."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from simband.cli import common
from simband.cli.train import trained
from simband.errors import InputError

if TYPE_CHECKING:
    from simband.config.load import Config
    from simband.config.methods import Method
    from simband.solvers.solver import Solver


@click.command("solve")
@click.option("--method", metavar="NAME", help="An untrained method. See 'simband list'.")
@common.depth_options
@click.option("--model", type=common.PATH, metavar="FILE", help="A model from 'simband train'.")
@common.channels_option
@click.option("--out", type=common.PATH, default="solution.h5", show_default=True, metavar="FILE")
@common.config_options
@common.worker_options
def command(
    method: str | None, model: Path | None, channels: Path | None, out: Path, **settings: Any
) -> None:
    """Find phases and precoders for each test channel, or for your own.

    \b
    Examples:
      simband solve --method phasor
      simband solve --model mbdu.h5 --channels measured.mat --out measured.h5
      simband solve --method lbfgs --outer 100 --set evaluation.channels=10
    """
    if not (method or model):
        raise click.UsageError("Give --method NAME (such as phasor) or --model FILE.")
    from dataclasses import replace

    from simband.files import hdf5
    from simband.files.channels import open_channels
    from simband.jobs import open_pool
    from simband.report.tables import COST_HEADER, cost_row, plain
    from simband.runs.solving import solve_channels
    from simband.training.train import is_trainable, learns_in_epochs

    config = common.configured(settings)
    setup = config.setup
    if model:
        chosen, solver = _from_model(model, method, config, settings)
        setup = replace(setup, solver=solver)
    else:
        chosen = common.chosen_method(method or "", config)
    solver = chosen.solver(setup.solver)
    # Our learners work untrained. A method that is only a fit, such as gd-tuned, does not.
    needs_fit = not model and is_trainable(solver) and not learns_in_epochs(solver)
    label = chosen.label + ", untrained" * (not model and learns_in_epochs(solver))
    needed = common.vetted(setup, solver if needs_fit else None, remote=settings["scheduler"])

    with contextlib.ExitStack() as stack:
        own = None
        if channels:
            own = stack.enter_context(open_channels(channels, setup.system, setup.seed, "test"))
        hdf5.check_destination(out, "solution")
        pool = stack.enter_context(open_pool(settings["workers"], settings["scheduler"], needed))
        if needs_fit:
            fitted = trained(chosen, setup, None, pool if settings["scheduler"] else None)
            setup = replace(setup, solver=fitted.solver)
        bar = stack.enter_context(common.progress_bar(f"Solving with {chosen.name}", "channels"))
        measures = solve_channels(chosen, setup, own, out, pool, bar)
    click.echo(plain([COST_HEADER, cost_row(label, **vars(measures))]))
    click.echo(f"Wrote {out} ({len(measures.rate)} channels)")


def _from_model(
    path: Path, method: str | None, config: Config, settings: dict[str, Any]
) -> tuple[Method, Solver]:
    """The model's own solver settings, but for those that the command line changes."""
    from dataclasses import replace

    from simband.config.setup import differences
    from simband.files.model_file import read_model
    from simband.settings import values_of
    from simband.solvers import METHODS
    from simband.solvers.solver import Solver

    stored = read_model(path)
    if method is None and stored.method not in METHODS:
        raise InputError(
            f"{path}: is a model for '{stored.method}', and a file never makes simband run code; "
            f"if you trust that code, add --method {stored.method}"
        )
    chosen = common.chosen_method(method or stored.method, config)
    if chosen.name.rpartition(":")[2] != stored.method.rpartition(":")[2]:
        raise InputError(
            f"{path}: is a model for {stored.method}, not {method}; leave --method out"
        )

    typed = {key for _, key, _ in common.typed_changes(settings)}
    given = values_of(config.setup.solver)
    solver = replace(
        stored.model.solver, **{k: v for k, v in given.items() if f"solver.{k}" in typed}
    )
    try:
        chosen.solver(solver).check_serves(config.setup.system)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    defaults = values_of(Solver())
    common.warn(
        f"{path} has solver.{key}: {kept}, which wins over the configuration's {given[key]}; "
        "only --set changes a model's settings"
        for key, kept in values_of(solver).items()
        if given[key] not in (kept, defaults[key])
    )
    if other := differences(stored.model.configuration["system"], config.setup.system.described()):
        keys = ", ".join(f"system.{key}" for key in other)
        common.warn([f"{path} was trained with other values of {keys}; it is used as it is"])
    return chosen, solver
