"""A model file in place of a method: whose settings win, and what no longer fits it."""

from dataclasses import replace
from pathlib import Path

from simband.config.changes import Changes, single_settings
from simband.config.load import Config
from simband.config.plugins import Method
from simband.config.setup import Setup, differences
from simband.errors import InputError, warn
from simband.files.provenance import fingerprint
from simband.files.results.model_file import StoredModel
from simband.settings import described, values_of
from simband.solvers import METHODS
from simband.solvers.solver import Solver
from simband.system import System
from simband.training.model import Model


def to_store(setup: Setup, model: Model) -> StoredModel:
    return StoredModel(setup.method.name, model, _code_hash(setup), setup.method.label)


def with_model(
    path: Path, named: Method | None, setup: Setup, config: Config, changes: Changes
) -> Setup:
    """With the model's method and solver settings, but for those that `changes` or `--set` name."""
    stored = config.data.model(path)
    options = [(key, node) for key, node in config.typed_settings if node.place.is_option]
    winners = [key for key, _ in options + single_settings(changes)]
    solver = _with_keys_of(setup.solver, winners, stored.model.solver)
    own_goal = setup.own_goal  # a model's goal runs only if the configuration names it too
    if own_goal and own_goal.name != solver.search_settings.goal:
        own_goal = None
    used = replace(setup, method=_method_of(stored, path, named), solver=solver, own_goal=own_goal)
    try:
        with used.running():
            used.make_solver().check_serves(used.system)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    asked = described(setup.solver)
    for key, kept in described(solver).items():
        # A model may have more options than the configuration.
        agrees = asked[key].items() <= kept.items() if key == "options" else asked[key] == kept
        if not agrees and config.tree.find(f"solver.{key}"):
            warn(
                f"{path} has solver.{key}: {kept}, which wins over the configuration's "
                f"{asked[key]}; only --set or a sweep changes a model's settings"
            )
    _warn_of_changes(path, stored, used)
    return used


def _method_of(stored: StoredModel, path: Path, named: Method | None) -> Method:
    if named is None and stored.method not in METHODS:
        raise InputError(
            f"{path}: is a model for '{stored.method}', and a file never makes simband run code; "
            f"if you trust that code, add --method {stored.method} (in a sweep, 'method:')"
        )
    if named and named.short_name != Method(stored.method).short_name:
        raise InputError(
            f"{path}: is a model for {stored.method}, not {named.name}; leave --method out "
            "(in a sweep, 'method:')"
        )
    return named or Method(stored.method)


def _with_keys_of(asked: Solver, keys: list[str], stored: Solver) -> Solver:
    values = values_of(asked)
    changed = {name: values[name] for name in values if f"solver.{name}" in keys}
    names = {key.split(".")[2] for key in keys if key.startswith("solver.options.")}
    options = {name: value for name, value in values["options"].items() if name in names}
    changed["options"] = {**stored.search_settings.options, **options}
    return replace(stored, **changed)


def _code_hash(setup: Setup) -> str:
    """Of the user's solver and goal, wherever their files lie. It is empty if there are none."""
    hashes = [each.code.sha256 for each in (setup.method, setup.own_goal) if each and each.code]
    return fingerprint(*hashes) if hashes else ""


def _warn_of_changes(path: Path, stored: StoredModel, setup: Setup) -> None:
    trained_on = stored.model.configuration["system"]
    if other := differences(trained_on, setup.system.described()):
        keys = ", ".join(f"system.{key}" for key in other)
        warn(f"{path} was trained with other values of {keys}; it is used as it is")
    trained = stored.model.solver.search_settings
    used = setup.solver.search_settings
    if stored.code and used.goal == trained.goal and stored.code != _code_hash(setup):
        own = [each for each in (setup.method, setup.own_goal) if each and each.is_own]
        names = " or ".join(each.name for each in own)
        warn(f"the code of {names} has changed since {path} was trained; it is used as it is")
    if setup.solver.parameters and used.step != trained.step:
        warn(f"{path} holds its own steps, so solver.step does not change them; train it again")
    # On the paper's system the two gradients are the same.
    is_papers = not differences(trained_on, System().described())
    if setup.solver.parameters and used.gradient != trained.gradient and not is_papers:
        warn(
            f"{path} learned its steps on the {trained.gradient} gradient, and they may not suit "
            f"the {used.gradient} one; train it again with that"
        )
