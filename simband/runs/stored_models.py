"""A model file in place of a method: whose settings win, and what no longer fits it."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from simband.config.changes import covers
from simband.config.plugins import Method, running
from simband.config.setup import Setup, differences
from simband.errors import InputError, RunError, warn
from simband.settings import values_of
from simband.solvers import METHODS
from simband.solvers.solver import Solver, recast
from simband.store.hdf5 import result_at
from simband.store.model_file import StoredModel, check_has_all_parameters, write_model
from simband.store.provenance import fingerprint
from simband.system import System
from simband.training.model import Model, TrainingStopped


def to_store(setup: Setup, model: Model) -> StoredModel:
    return StoredModel(setup.method.name, model, _code_hash(setup), setup.method.label)


def saved(stopped: TrainingStopped, setup: Setup, path: Path) -> RunError:
    """Store the best model of a training that could not go on. Returns the error to raise."""
    assert stopped.model
    write_model(result_at(path), to_store(setup, stopped.model))
    return RunError(f"{setup.method.name}: {stopped}. The best model so far is in {path}")


def for_method(stored: StoredModel, path: Path, named: Method | None) -> tuple[Method, StoredModel]:
    """The model's method, and the model as that method reads it."""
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
    method = named or Method(stored.method)
    model = stored.model_as(method.load())
    with running(method):
        check_has_all_parameters(path, model)
    model = replace(model, solver=recast(model.solver))
    return method, replace(stored, model=model, step_factor=1.0)


def with_model(asked: Setup, stored: Solver, typed: Collection[str]) -> Setup:
    """With the model's parameters, and its settings but for the `typed` keys of `solver`."""
    values = values_of(asked.solver.search_settings)
    changed = {name: values[name] for name in values if name in typed}
    if changed.get("start") == "auto":
        del changed["start"]  # the model's own is then the start that it prefers
    changed["options"] = {**stored.search_settings.options, **values["options"]}
    return replace(asked, solver=replace(stored, **changed)).with_choices_of(asked)


def check_model(path: Path, stored: StoredModel, setup: Setup, varied: Collection[str]) -> None:
    """Refuse what the model cannot serve, and warn of changes other than the `varied` keys."""
    trained = stored.model.solver
    solver = setup.make_solver()
    try:
        with setup.running():
            solver.check_serves(setup.system)
    except InputError as error:
        fix = f", or set solver.stages to {trained.stages} and solver.outer to {trained.outer}"
        has_other_budget = (solver.stages, solver.outer) != (trained.stages, trained.outer)
        raise InputError(f"{path}: {error}{fix * has_other_budget}") from None

    trained_on = stored.model.configuration["system"]
    old = trained.search_settings
    new = setup.solver.search_settings
    has_steps = not solver.parameters.keys().isdisjoint(getattr(solver, "step_sizes", ()))
    is_papers = not differences(trained_on, System().described())  # all gradients are alike there
    if has_steps and new.gradient != old.gradient and not is_papers:
        raise InputError(
            f"{path}: its steps are for the {old.gradient} gradient, and mean nothing on the "
            f"{new.gradient} one; train it again, or set solver.gradient to {old.gradient}"
        )
    if has_steps and new.step != old.step:
        warn(f"{path} holds its own steps, so solver.step does not change them; train it again")
    other = [f"system.{key}" for key in differences(trained_on, setup.system.described())]
    other = [key for key in other if not any(covers(key, k) or covers(k, key) for k in varied)]
    if other:
        warn(f"{path} was trained with other values of {', '.join(other)}; it is used as it is")
    has_same_names = all(
        one == other or ":" not in f"{one}{other}"
        for one, other in ((new.goal, old.goal), (new.precoding, old.precoding))
    )
    if stored.code and has_same_names and stored.code != _code_hash(setup):
        names = " or ".join(each.name for each in setup.own_design_code)
        warn(f"the code of {names} has changed since {path} was trained; it is used as it is")


def _code_hash(setup: Setup) -> str:
    """Of the user's code, wherever its files lie. It is empty if there is none."""
    hashes = [each.code.source_hash for each in setup.own_design_code if each.code]
    return fingerprint(*hashes) if hashes else ""
