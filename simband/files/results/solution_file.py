"""Solutions in HDF5, written a batch at a time."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.circuit.cells.table import CellTable
from simband.files.results import hdf5
from simband.files.results.hdf5_writing import add_array, add_axis, label, new_file, result_at
from simband.files.results.stored_settings import read_configuration
from simband.objective.measures import score_unit
from simband.system import System

# name: (axes after the sample's, type, units)
LAYOUT: dict[str, tuple[tuple[str, ...], type, str]] = {
    "phases": (("layer", "atom"), float, "rad"),
    "precoders": (("subcarrier", "antenna", "user"), complex, "W^(1/2)"),
    "rate": ((), float, "Mbit/s"),
    "evaluations": ((), np.int64, ""),
    "seconds": ((), float, "s"),
    "currents": (("band", "radiator", "antenna"), complex, ""),
    "user_rates": (("user",), float, "Mbit/s"),
    "effective_channel": (("subcarrier", "user", "antenna"), complex, ""),
    "states": (("layer", "atom"), np.int64, ""),
    "distances": (("user",), float, "m"),
    "score": ((), float, ""),
    "power": ((), float, "W"),
    "weighted_rate": ((), float, "Mbit/s"),
    "efficiency": ((), float, "Mbit/J"),
    "target_gain": (("target",), float, "dBi"),
    "feasible": ((), np.int8, ""),
    "radiated_power": ((), float, "W"),
    "gap_gain": ((), float, ""),
    "azimuths": (("user",), float, "degrees"),
}
_SINCE_FORMAT_1 = ("phases", "precoders", "rate", "evaluations", "seconds", "currents", "frequency")


@dataclass(frozen=True)
class StoredSolution:
    method: str
    configuration: dict[str, Any]
    arrays: dict[str, Array]  # those of LAYOUT that it has, `frequency`, and `state` with `states`


@contextlib.contextmanager
def solution_writer(
    path: Path,
    system: System,
    samples: int,
    method: str,
    configuration: dict[str, Any],
) -> Iterator[Callable[[int, dict[str, Array]], None]]:
    """Yields a function that stores the arrays of the samples from a given one onward."""
    sizes = {
        "sample": samples,
        "layer": system.phase_shape[0],
        "atom": system.atoms,
        "subcarrier": system.subcarriers,
        "antenna": system.antennas,
        "user": system.users,
        "band": len(system.bands),
        **({"target": len(system.targets)} if system.targets else {}),
    }
    with new_file(result_at(path), "solution", configuration) as file:
        file.attrs["method"] = method
        file["complex"] = np.dtype(complex)  # netCDF reads only the compound types that have a name
        for axis, size in sizes.items():
            add_axis(file, axis, np.arange(size))
        add_array(file, "frequency", system.frequencies, ["subcarrier"], "Hz")
        if isinstance(system.cell, CellTable):
            add_axis(file, "state", system.cell.names)

        def create(name: str) -> None:
            axes, dtype, units = LAYOUT[name]
            radiator = "atom" if system.layers else "antenna"
            axes = tuple(radiator if axis == "radiator" else axis for axis in axes)
            each = [sizes[axis] for axis in axes]
            rows = max(1, min(samples, 4096 // max(1, int(np.prod(each)))))
            dataset = file.create_dataset(
                name,
                shape=(samples, *each),
                dtype=file["complex"] if dtype is complex else dtype,
                **({"chunks": (rows, *each), "fletcher32": True} if all(each) else {}),
            )
            if name == "score":
                units = score_unit([configuration["solver"]["goal"]])
            label(dataset, ("sample", *axes), units)

        def store(first: int, arrays: dict[str, Array]) -> None:
            for name, values in arrays.items():
                if name not in file:
                    create(name)
                file[name][first : first + len(values)] = values

        yield store


def read_solution(path: Path, samples: slice = slice(None)) -> StoredSolution:
    with hdf5.open_file(path, ["solution"]) as file:
        arrays = {
            name: file.array(name, samples if name in LAYOUT else ())
            for name in (*LAYOUT, "frequency", "state")
            if name in _SINCE_FORMAT_1 or file.has(name)
        }
        return StoredSolution(file.attribute("method"), read_configuration(file), arrays)
