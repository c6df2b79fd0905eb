"""The method and the solver's settings that a command or a sweep asks for."""

from dataclasses import replace
from pathlib import Path

from simband.config.changes import Changes, keys_set_by
from simband.config.load import Config
from simband.config.methods import Method
from simband.config.setup import Setup, differences
from simband.errors import InputError, warn
from simband.settings import described, values_of
from simband.solvers import METHODS
from simband.solvers.solver import Solver
from simband.system import System
from simband.training.model import Model


def named_method(name: str, config: Config) -> Method:
    """A file of the user's is looked for beside the configuration, and then here."""
    here = Path(name.rpartition(":")[0])
    is_here = here.is_file() and not (config.folder / here).is_file()
    try:
        return config.method(name, Path() if is_here else config.folder)
    except InputError as error:
        raise InputError(f"--method: {getattr(error, 'problem', error)}") from None


def stored_method(
    path: Path, named: Method | None, config: Config, setup: Setup, changes: Changes = ()
) -> tuple[Method, Solver]:
    """A model with its own solver settings, but for those that `changes` or `--set` name."""
    stored = config.data.model(path)
    if named is None and stored.method not in METHODS:
        raise InputError(
            f"{path}: is a model for '{stored.method}', and a file never makes simband run code; "
            f"if you trust that code, add --method {stored.method} (in a sweep, 'method:')"
        )
    method = named or Method(stored.method)
    if method.name.rpartition(":")[2] != stored.method.rpartition(":")[2]:
        raise InputError(
            f"{path}: is a model for {stored.method}, not {method.name}; leave --method out "
            "(in a sweep, 'method:')"
        )

    given, defaults = values_of(setup.solver), values_of(Solver())
    in_sweep = keys_set_by(changes, config.tree.place)
    changed = {
        key: value
        for key, value in given.items()
        if config.is_from_command_line(f"solver.{key}") or in_sweep.find(f"solver.{key}")
    }
    if setup.own_goal and setup.own_goal.name == stored.model.solver.search_settings.goal:
        changed["goal"] = setup.own_goal  # the configuration names that code too
    solver = replace(stored.model.solver, **changed)
    try:
        method.check_serves(solver, setup.system)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    given = described(setup.solver)
    for key, kept in described(solver).items():
        if given[key] not in (kept, defaults[key]):
            warn(
                f"{path} has solver.{key}: {kept}, which wins over the configuration's "
                f"{given[key]}; only --set or a sweep changes a model's settings"
            )
    if other := differences(stored.model.configuration["system"], setup.system.described()):
        keys = ", ".join(f"system.{key}" for key in other)
        warn(f"{path} was trained with other values of {keys}; it is used as it is")
    _warn_of_changed_steps(path, stored.model, solver)
    return method, solver


def _warn_of_changed_steps(path: Path, model: Model, solver: Solver) -> None:
    trained, used = model.solver.search_settings, solver.search_settings
    if solver.parameters and used.step != trained.step:
        warn(f"{path} holds its own steps, so solver.step does not change them; train it again")
    # On the paper's system the two gradients are the same.
    is_papers = not differences(model.configuration["system"], System().described())
    if solver.parameters and used.gradient != trained.gradient and not is_papers:
        warn(
            f"{path} learned its steps on the {trained.gradient} gradient, and they may not suit "
            f"the {used.gradient} one; train it again with that"
        )
