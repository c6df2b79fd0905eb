"""Trained models in HDF5. Loading one runs no code."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simband.errors import InputError, check_type
from simband.solvers import METHODS
from simband.solvers.solver import PreparedStart, Solver, recast, with_settings
from simband.store import hdf5
from simband.store.replacing import Destination
from simband.system import System
from simband.training.model import Model


@dataclass(frozen=True)
class StoredModel:
    method: str
    model: Model  # its solver is a plain `Solver`, which only carries settings and parameters
    code: str = ""  # a hash of the user's solver and goal
    label: str = ""  # the solver's, for figures
    step_factor: float = 1.0  # on the step sizes, which only the solver's class can name

    @property
    def class_name(self) -> str:
        """That of the solver which was trained."""
        built_in = METHODS.get(self.method)
        return built_in.__name__ if built_in else self.method.rpartition(":")[2]

    def model_as(self, solver_type: type[Solver]) -> Model:
        """With a solver of its own class."""
        solver = recast(self.model.solver, solver_type)
        steps = getattr(solver, "step_sizes", ())
        if not steps or self.step_factor == 1:
            return replace(self.model, solver=solver)
        parameters = {
            name: values * self.step_factor if name in steps else values
            for name, values in solver.parameters.items()
        }
        step = solver.search_settings.step * self.step_factor
        settings = {**self.model.configuration["solver"], "step": step}
        return replace(
            self.model,
            solver=with_settings(solver, parameters=parameters, step=step),
            configuration={**self.model.configuration, "solver": settings},
        )


def write_model(destination: Destination, stored: StoredModel) -> None:
    model = stored.model
    solver = model.solver
    with hdf5.new_file(destination, "model", model.configuration) as file:
        file.attrs.update(method=stored.method, skipped_gradients=model.skipped)
        file.attrs.update(code=stored.code, label=stored.label, summary=model.summary)
        file.attrs["training_seconds"] = model.seconds
        hdf5.add_array(file, "epoch", np.arange(1, len(model.learning_curve) + 1), ["epoch"])
        hdf5.add_array(file, "learning_curve", model.learning_curve, ["epoch"], units="Mbit/s")
        if len(model.validation):
            curve = model.validation_curve
            hdf5.add_array(file, "validation_curve", curve, ["epoch"], units="Mbit/s")
            hdf5.add_array(file, "validation", model.validation, ["validation_channel"])
        if solver.prepared_start:
            phases, system_sha256 = solver.prepared_start
            about = {"units": "rad", "system_sha256": system_sha256}
            hdf5.add_array(file, "prepared_start", phases, ["layer", "atom"], **about)
        if model.channel_signatures is not None:
            axes = ["channel", "projection"]
            hdf5.add_array(file, "channel_signatures", model.channel_signatures, axes)
        file.create_group("parameters", track_order=True)
        for name, values in solver.parameters.items():
            axes = _axes_of(name, np.shape(values), solver)
            hdf5.add_array(file, f"parameters/{name}", values, axes)


def _axes_of(name: str, shape: tuple[int, ...], solver: Solver) -> list[str]:
    """Every axis needs a name, since xarray opens no array that has only some."""
    axes = [f"{name}_axis{index}" for index in range(len(shape))]
    if shape[:2] == (solver.outer, solver.stages):
        axes[:2] = "outer", "stage"
    if name == "band_steps" and axes[1:] == ["stage", "band_steps_axis2"]:
        axes[2] = "band"
    return axes


def read_model(path: Path) -> StoredModel:
    with hdf5.open_file(path, ["model"]) as file:
        method = file.attribute("method")
        if ":" not in method and method not in METHODS:
            file.refuse_as_newer(f"the method '{method}'")
        names = file.names_in("parameters")
        parameters = {name: file.array(f"parameters/{name}") for name in names}
        record = file.record_with(method=method, parameters=parameters, step_factor=1.0)
        configuration, parameters = record["configuration"], record["parameters"]
        if not all(np.isfinite(values).all() for values in parameters.values()):
            file.refuse_as_damaged("its parameters are not finite")
        start = None
        if file.has("prepared_start"):
            made_for = file.attribute("system_sha256", of="prepared_start")
            start = PreparedStart(file.array("prepared_start"), made_for)
        solver = Solver(**configuration["solver"], parameters=parameters, prepared_start=start)
        skipped = int(file.attribute("skipped_gradients"))
        signatures = file.array("channel_signatures") if file.has("channel_signatures") else None
        model = Model(solver, configuration, file.array("learning_curve"), skipped, signatures)
        found = {
            name: file.array(name) for name in ("validation_curve", "validation") if file.has(name)
        }
        seconds = float(file.text("training_seconds") or "nan")
        model = replace(model, summary=file.text("summary"), seconds=seconds, **found)  # type: ignore[arg-type]
        label = file.text("label") or (METHODS[method].label if method in METHODS else method)
        return StoredModel(method, model, file.text("code"), label, record["step_factor"])


def save_model(path: str | Path, model: Model) -> None:
    """Write a model to an HDF5 file, as `simband train` does.

    Parameters
    ----------
    path : str or Path
        If it holds a different model, that one is first copied to `previous/` beside it.
    model : Model

    Examples
    --------
    >>> system = simband.System(rows=2, columns=2)
    >>> simband.save_model("gd.h5", simband.train(system, simband.make_solver("gd")))
    >>> simband.load_model("gd.h5").configuration["system"]["rows"]
    2
    """
    check_type("model", model, Model, "pass what train returns")
    path = Path(path)
    solver_type = type(model.solver)
    names = {built_in: name for name, built_in in METHODS.items()}
    method = names.get(solver_type, f"{solver_type.__module__}:{solver_type.__name__}")
    hdf5.check_destination(path, "model")
    write_model(hdf5.result_at(path), StoredModel(method, model, label=model.solver.label))


def load_model(path: str | Path, solver_type: type[Solver] | None = None) -> Model:
    """Read a model that `save_model`, `simband train` or a sweep wrote. It never runs code.

    Parameters
    ----------
    path : str or Path
    solver_type : subclass of Solver, optional
        The class of your own solver, if the model is for one.

    Returns
    -------
    Model

    Examples
    --------
    >>> system, solver = simband.System(rows=2, columns=2), simband.make_solver("gd", stages=3)
    >>> simband.save_model("short.h5", simband.train(system, solver))
    >>> simband.load_model("short.h5").solver.stages
    3
    """
    stored = read_model(Path(path))
    solver_type = solver_type or METHODS.get(stored.method)
    if solver_type is None:
        raise InputError(f"{path}: is a model for '{stored.method}'; pass that class as well")
    if solver_type.__name__ != stored.class_name:
        raise InputError(
            f"{path}: is a model for '{stored.method}', not for {solver_type.__name__}; "
            "pass the class that was trained"
        )
    model = stored.model_as(solver_type)
    check_has_all_parameters(Path(path), model)
    return model


def check_has_all_parameters(path: Path, model: Model) -> None:
    """A class that has gained a parameter since would run it untrained, as if it were trained."""
    settings: Any = {**model.configuration["system"], "coupling": None, "cell": "ideal"}
    if not (model.solver.parameters and model.solver.learns_in_epochs):
        return
    for name in model.solver.untrained_parameters(System(**settings)):
        if name not in model.solver.parameters:
            raise InputError(f"{path}: lacks the parameter '{name}' of this class; train it again")
