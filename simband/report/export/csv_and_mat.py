"""Stored results as CSV and as MATLAB files."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from simband.arrays import Array
from simband.files.results import hdf5
from simband.files.results.model_file import read_model
from simband.files.results.solution_file import LAYOUT, read_solution
from simband.files.results.sweep_file import SweepResult, read_sweep
from simband.objective.measures import reported
from simband.report.export.tex import summary_csv

_READERS: dict[str, Callable[[Path], object]] = {
    "sweep": read_sweep,
    "solution": read_solution,
    "model": read_model,
}
_MAT_HEADER = b"MATLAB 5.0 MAT-file, written by simband".ljust(116)  # with no date in it


def csv_files(path: Path) -> dict[str, bytes]:
    """Tables in long form, by the ending that they add to the file's name."""
    kind = hdf5.kind_of(path)
    if kind == "sweep":
        return _sweep_tables(read_sweep(path))
    if kind == "solution":
        solution = read_solution(path)
        return _solution_tables(solution.arrays, solution.configuration["solver"]["goal"])
    model = read_model(path).model
    entries = (
        (name, " ".join(map(str, index)), values[index])
        for name, values in model.solver.parameters.items()
        for index in np.ndindex(values.shape)
    )
    return {
        "": _csv(("parameter", "index", "value"), entries),
        "-learning": _csv(("epoch", "rate_mbit_s"), enumerate(model.learning_curve, 1)),
    }


def _sweep_tables(result: SweepResult) -> dict[str, bytes]:
    points = result.points.tolist()

    def table(axes: Sequence[str], columns: dict[str, Array]) -> bytes:
        """It leaves out the NaN that pads a further axis."""
        first = next(iter(columns.values()))
        rows = (
            (
                result.methods[at[0]],
                result.labels[at[0]],
                points[at[1]],
                *at[2:],
                *(each[at] for each in columns.values()),
            )
            for at in np.ndindex(first.shape)
            if axes == ["sample"] or not np.isnan(first[at])
        )
        return _csv(("method", "label", "point", *axes, *columns), rows)

    by_ending = _long_tables(result.arrays, result.measures)
    tables = {ending: table(*each) for ending, each in by_ending.items()}
    if result.convergence is not None:
        tables["-convergence"] = table(["evaluation"], {"rate_mbit_s": result.convergence})
    return {**tables, "-summary": summary_csv(result)}


def _solution_tables(arrays: dict[str, Array], goal: str) -> dict[str, bytes]:
    tables = _long_tables(arrays, reported(arrays, [goal]))
    phases = {"phase_rad": arrays["phases"]}
    if "states" in arrays:
        phases |= {"state": arrays["states"], "state_name": arrays["state"][arrays["states"]]}
    tables["-phases"] = ["sample", *LAYOUT["phases"][0]], phases
    for ending, name in ("-precoders", "precoders"), ("-channel", "effective_channel"):
        if name in arrays:
            parts = {"real": arrays[name].real, "imag": arrays[name].imag}
            tables[ending] = ["sample", *LAYOUT[name][0]], parts
    return {ending: _indexed(*each) for ending, each in tables.items()}


def _long_tables(
    arrays: dict[str, Array], measures: Sequence[str]
) -> dict[str, tuple[list[str], dict[str, Array]]]:
    """The axes and columns of the tables by sample, by user and by target."""
    by_sample = {"rate_mbit_s": "rate", "evaluations": "evaluations", "seconds": "seconds"}
    if len(measures) > 1:
        by_sample |= {"score": "score", "power_w": "power", "feasible": "feasible"}
        by_sample |= {"weighted_rate_mbit_s": "weighted_rate", "efficiency_mbit_j": "efficiency"}
    by_user = {"rate_mbit_s": "user_rates"}
    if "distances" in arrays:
        by_user |= {"distance_m": "distances", "azimuth_deg": "azimuths"}
    wanted = {
        "": (["sample"], by_sample),
        "-users": (["sample", "user"], by_user),
        "-targets": (["sample", "target"], {"target_gain_dbi": "target_gain"}),
    }
    return {
        ending: (axes, found)
        for ending, (axes, names) in wanted.items()
        if (found := {column: arrays[name] for column, name in names.items() if name in arrays})
    }


def mat_file(path: Path) -> bytes:
    """Every dataset and attribute. Version 5, so that MATLAB sees the axes in our docs' order."""
    _READERS[hdf5.kind_of(path)](path)  # so that a newer or damaged file is refused
    with hdf5.open_file(path) as file:
        datasets, attributes = file.everything()
    variables: dict[str, Any] = {}
    for name, value in attributes.items():
        dataset, _, own = name.rpartition(".")
        if own == "units":
            variables.setdefault("units", {})[dataset] = value
        else:
            variables[name.replace(".", "_")] = value
    # A model's parameters come last, so that they keep their names, whatever those are.
    for name in sorted(datasets, key=lambda name: "/" in name):
        values = datasets[name]
        is_number = name == "point" and values.dtype.kind in "iu"
        variables[name.rpartition("/")[2]] = values.astype(float) if is_number else values
    buffer = io.BytesIO()
    savemat(buffer, variables, oned_as="column")
    return _MAT_HEADER + buffer.getvalue()[len(_MAT_HEADER) :]


def _indexed(axes: Sequence[str], columns: dict[str, Any]) -> bytes:
    indices = np.ndindex(next(iter(columns.values())).shape)
    rows = ((*index, *(values[index] for values in columns.values())) for index in indices)
    return _csv((*axes, *columns), rows)


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows(map(_cell, row) for row in rows)
    # Excel needs the byte-order mark to read anything but ASCII.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # the apostrophe keeps a spreadsheet from running it as a formula
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return value.item() if isinstance(value, np.generic) else value
