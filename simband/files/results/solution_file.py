"""Solutions in HDF5, written a batch at a time."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simband.arrays import Array
from simband.circuit.cells.table import CellTable
from simband.errors import InputError
from simband.files.results import hdf5
from simband.files.results.hdf5_writing import (
    add_array,
    add_axis,
    attach_axes,
    describe,
    new_file,
    result_at,
)
from simband.files.results.schema import FIELDS, field_of
from simband.files.results.stored_settings import read_configuration
from simband.objective.measures import OWN, Tested
from simband.system import System

_CHUNK = 4096  # values


@dataclass(frozen=True)
class StoredSolution:
    """All that a solution's file holds."""

    method: str
    configuration: dict[str, Any]
    arrays: dict[str, Array]  # [sample, ...]
    label: str = ""
    score_unit: str = ""
    measure_labels: Mapping[str, str] = field(default_factory=dict)
    state_names: Array | None = None  # of a cell table, which `states` index

    @property
    def test(self) -> Tested:
        goal = self.configuration["solver"]["goal"]
        return Tested(self.arrays, goal, self.score_unit, self.measure_labels)

    def one_sample(self, sample: int) -> "StoredSolution":
        count = len(self.arrays["rate"])
        if sample not in range(count):
            raise InputError(f"sample: the solution has no sample {sample}; use 0 to {count - 1}")
        arrays = {name: values[[int(sample)]] for name, values in self.arrays.items()}
        return replace(self, arrays=arrays)


@contextlib.contextmanager
def solution_writer(
    path: Path,
    system: System,
    samples: int,
    method: str,
    configuration: dict[str, Any],
    score_unit: str = "",
    measure_labels: Mapping[str, str] | None = None,
    label: str = "",
) -> Iterator[Callable[[int, dict[str, Array]], None]]:
    """Yields a function that stores the arrays of the samples from a given one onward."""
    with new_file(result_at(path), "solution", configuration) as file:
        file.attrs.update(method=method, label=label or method)
        file["complex"] = np.dtype(complex)  # netCDF reads only the compound types that have a name
        add_axis(file, "atom", np.arange(system.atoms))
        add_array(file, "frequency", system.frequencies, ["subcarrier"], "Hz")
        if isinstance(system.cell, CellTable):
            add_axis(file, "state", system.cell.names)

        def store(first: int, arrays: dict[str, Array]) -> None:
            for name, values in arrays.items():
                if name not in file:
                    dataset = _create(file, name, samples, values.shape[1:])
                    attach_axes(dataset, axes_of(name, system.layers), field_of(name).unit)
                file[name][first : first + len(values)] = values

        yield store
        describe(file, score_unit, measure_labels or {})


def axes_of(name: str, layers: int) -> tuple[str, ...]:
    """The axes of a solution's array. With no SIM, the currents are those of the antennas."""
    if name == "currents" and not layers:
        return "sample", "band", "radiator", "antenna"
    return "sample", *field_of(name).axes


def _create(file: h5py.File, name: str, samples: int, each: tuple[int, ...]) -> h5py.Dataset:
    if name.startswith(OWN) and OWN not in file:
        file.create_group(OWN, track_order=True)
    dtype = field_of(name).dtype
    rows = max(1, min(samples, _CHUNK // max(1, int(np.prod(each)))))
    return file.create_dataset(
        name,
        shape=(samples, *each),
        dtype=file["complex"] if dtype is complex else dtype,
        **({"chunks": (rows, *each), "fletcher32": True} if all(each) else {}),
    )


def read_solution(path: Path, samples: slice = slice(None)) -> StoredSolution:
    with hdf5.open_file(path, ["solution"]) as file:
        method = file.attribute("method")
        score_unit, measure_labels = read_wording(file)
        return StoredSolution(
            method=method,
            configuration=read_configuration(file),
            arrays=read_samples(file, with_design=True, rows=samples),
            label=file.text("label") or method,
            score_unit=score_unit,
            measure_labels=measure_labels,
            state_names=file.array("state") if file.has("state") else None,
        )


def read_samples(
    file: hdf5.StoredFile, with_design: bool, rows: slice = slice(None)
) -> dict[str, Array]:
    """The arrays that a solution or a sweep has for each sample. Those of format 1 all have."""
    names = [
        name
        for name, each in FIELDS.items()
        if (with_design or not each.is_design) and (each.since == 1 or file.has(name))
    ]
    names += [OWN + name for name in file.names_in(OWN)]
    return {name: file.array(name, rows) for name in names}


def read_wording(file: hdf5.StoredFile) -> tuple[str, dict[str, str]]:
    """The unit of the score, and the labels of the user's measures."""
    labels = {name: file.text("long_name", of=OWN + name) for name in file.names_in(OWN)}
    return file.text("units", of="score"), labels
