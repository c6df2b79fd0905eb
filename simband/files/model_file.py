"""Trained models in HDF5. Loading one runs no code."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simband.circuit.arrays import digest
from simband.errors import InputError
from simband.files import hdf5
from simband.files.provenance import fingerprint
from simband.solvers import METHODS
from simband.solvers.solver import PreparedStart, Solver, recast
from simband.training.model import Model


@dataclass(frozen=True)
class StoredModel:
    method: str
    model: Model  # its solver is a plain `Solver`, which only carries settings and parameters


def write_model(
    path: Path,
    stored: StoredModel,
    lock: AbstractContextManager[Any] | None = None,
    keep_earlier: bool = True,
) -> None:
    model, solver = stored.model, stored.model.solver
    identity = fingerprint(stored.method, model.configuration, digest(*solver.parameters.values()))
    with hdf5.new_file(
        path, "model", model.configuration, identity if keep_earlier else None, lock
    ) as file:
        file.attrs.update(method=stored.method, skipped_gradients=model.skipped)
        hdf5.add_axis(file, "epoch", np.arange(1, len(model.learning_curve) + 1))
        hdf5.add_array(file, "learning_curve", model.learning_curve, ["epoch"], "Mbit/s")
        if solver.prepared_start:
            phases, system_sha256 = solver.prepared_start
            for axis, size in zip(("layer", "atom"), phases.shape, strict=True):
                hdf5.add_axis(file, axis, np.arange(size))
            start = hdf5.add_array(file, "prepared_start", phases, ["layer", "atom"], "rad")
            start.attrs["system_sha256"] = system_sha256
        file.create_group("parameters", track_order=True)
        for name, values in solver.parameters.items():
            axes = ["outer", "stage", "band"][: np.ndim(values)] if stored.method in METHODS else []
            for axis, size in zip(axes, np.shape(values), strict=False):
                if axis not in file:
                    hdf5.add_axis(file, axis, np.arange(size))
            hdf5.add_array(file, f"parameters/{name}", values, axes)


def read_model(path: Path) -> StoredModel:
    with hdf5.open_file(path, ["model"]) as file:
        configuration = hdf5.read_configuration(file)
        parameters = {name: hdf5.read_array(values) for name, values in file["parameters"].items()}
        start = None
        if "prepared_start" in file:
            stored = file["prepared_start"]
            start = PreparedStart(stored[()], stored.attrs["system_sha256"])
        if not all(np.isfinite(values).all() for values in parameters.values()):
            raise ValueError("its parameters are not finite")
        try:
            solver = Solver(**configuration["solver"], parameters=parameters, prepared_start=start)
        except InputError as error:
            raise ValueError(error) from None
        curve, skipped = file["learning_curve"][()], int(file.attrs["skipped_gradients"])
        return StoredModel(file.attrs["method"], Model(solver, configuration, curve, skipped))


def save_model(path: str | Path, model: Model) -> None:
    """Write a model as `simband train` does. A different model in its place is kept aside."""
    path, solver_type = Path(path), type(model.solver)
    names = {built_in: name for name, built_in in METHODS.items()}
    method = names.get(solver_type, f"{solver_type.__module__}:{solver_type.__name__}")
    hdf5.check_destination(path, "model")
    write_model(path, StoredModel(method, model))


def load_model(path: str | Path, solver_type: type[Solver] | None = None) -> Model:
    """Read a model. For a solver of your own, pass its class: a file never names code to run."""
    stored = read_model(Path(path))
    solver_type = solver_type or METHODS.get(stored.method)
    if solver_type is None:
        raise InputError(f"{path}: is a model for '{stored.method}'; pass that class as well")
    return replace(stored.model, solver=recast(stored.model.solver, solver_type))
