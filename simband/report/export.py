"""Stored results as CSV and as MATLAB files."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from simband.files import hdf5
from simband.files.model_file import read_model
from simband.files.solution_file import LAYOUT, read_solution
from simband.files.sweep_file import MEASURES, read_sweep

_MEASURE_COLUMNS = ("rate_mbit_s", "evaluations", "seconds")
_MAT_HEADER = b"MATLAB 5.0 MAT-file, written by simband".ljust(
    116
)  # no date: equal data, equal bytes


def csv_files(path: Path) -> dict[str, bytes]:
    """Tables in long form, by the ending that they add to the file's name."""
    kind = hdf5.kind_of(path)
    if kind == "sweep":
        result = read_sweep(path)
        points, measures = result.points.tolist(), [getattr(result, name) for name in MEASURES]
        rows = (
            (
                result.methods[m],
                result.labels[m],
                points[p],
                s,
                *(table[m, p, s] for table in measures),
            )
            for m, p, s in np.ndindex(result.rate.shape)
        )
        return {"": _csv(("method", "label", "point", "sample", *_MEASURE_COLUMNS), rows)}
    if kind == "solution":
        arrays = read_solution(path).arrays
        phases, precoders = arrays["phases"], arrays["precoders"]
        return {
            "": _indexed(
                ["sample"], dict(zip(_MEASURE_COLUMNS, map(arrays.get, MEASURES), strict=True))
            ),
            "-phases": _indexed(["sample", *LAYOUT["phases"][0]], {"phase_rad": phases}),
            "-precoders": _indexed(
                ["sample", *LAYOUT["precoders"][0]],
                {"real": precoders.real, "imag": precoders.imag},
            ),
        }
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


def mat_file(path: Path) -> bytes:
    """Version 5, so that MATLAB sees the axes in the order of our docs."""
    kind = hdf5.kind_of(path)
    variables: dict[str, Any]
    if kind == "sweep":
        result = read_sweep(path)
        is_text = result.points.dtype.kind not in "iuf"
        variables = {
            **{name: getattr(result, name) for name in MEASURES},
            "method": np.array(result.methods, dtype=object),
            "label": np.array(result.labels, dtype=object),
            "point": result.points.astype(object if is_text else float),
        }
        configuration = result.configuration
    elif kind == "solution":
        solution = read_solution(path)
        variables, configuration = (
            {**solution.arrays, "method": solution.method},
            solution.configuration,
        )
    else:
        stored = read_model(path)
        solver, configuration = stored.model.solver, stored.model.configuration
        variables = {
            **solver.parameters,
            "learning_curve": stored.model.learning_curve,
            "method": stored.method,
        }
        if solver.prepared_start:
            variables["prepared_start"] = solver.prepared_start.phases
    buffer = io.BytesIO()
    savemat(buffer, {**variables, "configuration": json.dumps(configuration)}, oned_as="column")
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
