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
from simband.files.results.sweep_file import MEASURES, read_sweep
from simband.report.export.tex import summary_csv

_MEASURE_COLUMNS = ("rate_mbit_s", "evaluations", "seconds")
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
        result = read_sweep(path)
        points, measures = result.points.tolist(), [getattr(result, name) for name in MEASURES]

        def row(method: int, point: int, sample: int) -> tuple[Any, ...]:
            return result.methods[method], result.labels[method], points[point], sample

        header = "method", "label", "point", "sample"
        rows = (
            (*row(*at), *(each[at] for each in measures)) for at in np.ndindex(result.rate.shape)
        )
        tables = {"": _csv((*header, *_MEASURE_COLUMNS), rows), "-summary": summary_csv(result)}
        if (by_user := result.user_rates) is not None:
            rows = ((*row(*at[:3]), at[3], by_user[tuple(at)]) for at in np.argwhere(by_user >= 0))
            tables["-users"] = _csv((*header, "user", "rate_mbit_s"), rows)
        return tables
    if kind == "solution":
        return _solution_tables(read_solution(path).arrays)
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


def _solution_tables(arrays: dict[str, Array]) -> dict[str, bytes]:
    def table(name: str, **columns: Array) -> bytes:
        return _indexed(["sample", *LAYOUT[name][0]], columns)

    phases = {"phase_rad": arrays["phases"]}
    if "states" in arrays:
        phases |= {"state": arrays["states"], "state_name": arrays["state"][arrays["states"]]}
    tables = {
        "": table(
            "rate", **{c: arrays[name] for c, name in zip(_MEASURE_COLUMNS, MEASURES, strict=True)}
        ),
        "-phases": table("phases", **phases),
    }
    for ending, name in ("-precoders", "precoders"), ("-channel", "effective_channel"):
        if name in arrays:
            tables[ending] = table(name, real=arrays[name].real, imag=arrays[name].imag)
    if "user_rates" in arrays:
        tables["-users"] = table("user_rates", rate_mbit_s=arrays["user_rates"])
    return tables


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
