"""Solutions in HDF5, written a batch at a time."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.circuit.band import Band
from simband.circuit.cells.table import CellTable
from simband.errors import InputError
from simband.store import hdf5
from simband.store.heading import Series
from simband.store.schema import FIELDS, Dataset, field_of
from simband.store.sweep_file import SweepResult, read_fields, read_wording
from simband.system import System

_CHUNK = 4096  # values


@dataclass(frozen=True, kw_only=True)
class StoredSolution(SweepResult):
    """A solution is a sweep of one method at one point, whose arrays include the designs."""

    state_names: Array | None = None  # of a cell table, which `states` index

    @property
    def by_sample(self) -> dict[str, Array]:
        """Its arrays as the file has them: [sample, ...]."""
        return {name: values[0, 0] for name, values in self.arrays.items()}

    @property
    def bands(self) -> list[Band]:
        return [Band(**band) for band in self.configuration["system"]["bands"]]

    @property
    def datasets(self) -> dict[str, Dataset]:
        layers = self.configuration["system"]["layers"]
        return {
            name: Dataset(_axes_of(name, layers), values, self.attributes_of(name))
            for name, values in self.by_sample.items()
        }

    @property
    def coordinates(self) -> dict[str, Dataset]:
        frequencies = np.concatenate([band.frequencies for band in self.bands])
        return {"frequency": Dataset(("subcarrier",), frequencies, {"units": "Hz"})}


@contextlib.contextmanager
def solution_writer(
    path: Path, system: System, configuration: dict[str, Any], planned: SweepResult
) -> Iterator[Callable[[int, dict[str, Array]], None]]:
    """Yields a function that stores the arrays of the samples from a given one onward.

    The `planned` result gives the method, the wording and the number of samples.
    """
    samples = planned.rate.shape[-1]
    with hdf5.new_file(hdf5.result_at(path), "solution", configuration) as file:
        file.attrs.update(method=planned.methods[0], label=planned.labels[0])
        file["complex"] = np.dtype(complex)  # netCDF reads only the compound types that have a name
        hdf5.add_array(file, "atom", np.arange(system.atoms), ["atom"])
        hdf5.add_array(file, "frequency", system.frequencies, ["subcarrier"], units="Hz")
        if isinstance(system.cell, CellTable):
            hdf5.add_array(file, "state", system.cell.names, ["state"])

        def create(name: str, each: tuple[int, ...]) -> None:
            dtype = file["complex"] if field_of(name).dtype is complex else field_of(name).dtype
            options = {"shape": (samples, *each), "dtype": dtype}
            if all(each):
                rows = max(1, min(samples, _CHUNK // math.prod(each)))
                options |= {"chunks": (rows, *each), "fletcher32": True}
            axes = _axes_of(name, system.layers)
            hdf5.add_dataset(file, name, axes, planned.attributes_of(name), **options)

        def store(first: int, arrays: dict[str, Array]) -> None:
            for name, values in arrays.items():
                if name not in file:
                    create(name, values.shape[1:])
                file[name][first : first + len(values)] = values

        if "first_copy" in planned.arrays:
            store(0, {"first_copy": planned.arrays["first_copy"][0, 0]})
        yield store


def _axes_of(name: str, layers: int) -> tuple[str, ...]:
    """With no SIM, the currents are those of the antennas."""
    if name == "currents" and not layers:
        return "sample", "band", "radiator", "antenna"
    return "sample", *field_of(name).axes


def read_solution(path: Path, sample: int | None = None) -> StoredSolution:
    """All of its samples, or only one."""
    with hdf5.open_file(path, ["solution"]) as file:
        rows = slice(None)
        if sample is not None:
            if sample >= (count := len(file.array("rate"))):
                raise InputError(f"--sample: {path} has no sample {sample}; use 0 to {count - 1}")
            rows = slice(sample, sample + 1)
        arrays = read_fields(file, FIELDS, rows)
        method = file.attribute("method")
        return StoredSolution(
            **read_wording(file),
            name=method,
            configuration=file.record_with()["configuration"],
            methods=(method,),
            labels=(file.text("label") or method,),
            curves=(Series(method),),
            points=np.array(["the solution"]),
            arrays={name: values[None, None] for name, values in arrays.items()},
            models=np.array([[""]]),
            changes=np.array([["{}"]]),
            repeats=np.array([[1]]),
            start=np.array([[""]]),
            training=np.array([[""]]),
            state_names=file.array("state") if file.has("state") else None,
        )
