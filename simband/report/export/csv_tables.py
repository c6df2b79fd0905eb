"""Stored results as CSV."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.files.results import hdf5
from simband.files.results.model_file import read_model
from simband.files.results.schema import ENTRY_FIELDS, Field, field_of
from simband.files.results.solution_file import StoredSolution, read_solution
from simband.files.results.sweep_file import SweepResult, read_sweep
from simband.objective.measures import OWN
from simband.report.statistics import summary
from simband.report.tables import infeasible_counts

Columns = dict[str, Array]  # all of one shape
# Fields of the same axes share a table, whose file has this ending.
_ENDINGS = {
    (): "",
    ("user",): "-users",
    ("target",): "-targets",
    ("band",): "-bands",
    field_of("phases").axes: "-phases",
    field_of("precoders").axes: "-precoders",
    field_of("effective_channel").axes: "-channel",
}
_SUMMARY_ENDINGS = {"rate": "", "worst-user": "_worst"}


def csv_files(path: Path) -> dict[str, bytes]:
    """Tables in long form, by the ending that they add to the file's name."""
    kind = hdf5.kind_of(path)
    if kind == "sweep":
        return _sweep_tables(read_sweep(path))
    if kind == "solution":
        return _solution_tables(read_solution(path))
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

    def table(axes: Sequence[str], columns: Columns) -> bytes:
        """It leaves out the NaN that pads a further axis."""
        first = next(iter(columns.values()))
        rows = (
            (
                *(result.methods[at[0]], result.labels[at[0]], points[at[1]], *at[2:]),
                *(each[at] for each in columns.values()),
            )
            for at in np.ndindex(first.shape)
            if axes == ("sample",) or not np.isnan(first[at])
        )
        return _csv(("method", "label", "point", *axes, *columns), rows)

    by_axes = _columns_by_axes(result.arrays)
    tables = {_ENDINGS[axes]: table(("sample", *axes), each) for axes, each in by_axes.items()}
    if result.convergence is not None:
        column = _column_name("convergence", ENTRY_FIELDS["convergence"])
        tables["-convergence"] = table(["evaluation"], {column: result.convergence})
    return tables | {"-summary": _summary(result)}


def _solution_tables(solution: StoredSolution) -> dict[str, bytes]:
    by_axes = _columns_by_axes(solution.arrays)
    if solution.state_names is not None and "states" in solution.arrays:
        names = solution.state_names[solution.arrays["states"]]
        by_axes[field_of("states").axes]["state_name"] = names
    tables = {}
    for axes, columns in by_axes.items():
        indices = np.ndindex(next(iter(columns.values())).shape)
        rows = ((*at, *(each[at] for each in columns.values())) for at in indices)
        tables[_ENDINGS[axes]] = _csv(("sample", *axes, *columns), rows)
    return tables


def _columns_by_axes(arrays: Mapping[str, Array]) -> dict[tuple[str, ...], Columns]:
    tables: dict[tuple[str, ...], Columns] = {}
    for name, values in arrays.items():
        field = field_of(name)
        if field.axes not in _ENDINGS:
            continue
        columns = tables.setdefault(field.axes, {})
        if field.dtype is complex:
            columns |= {"real": values.real, "imag": values.imag}
        else:
            columns[_unused(_column_name(name, field), columns)] = values
    return tables


def _column_name(name: str, field: Field) -> str:
    """It ends with its unit, as "power_w"."""
    unit = field.unit.lower().replace("/", "_")
    return field.column or f"{name.removeprefix(OWN)}_{unit}".removesuffix("_")


def _summary(result: SweepResult) -> bytes:
    """A row for each point. pgfplots knows no quotes, so names and text are cut down to be safe."""
    measures = result.measures
    if "user_rates" in result.arrays:
        measures.append("worst-user")
    summaries = {
        _SUMMARY_ENDINGS.get(name, "_" + name.replace("-", "_")): summary(result, name)
        for name in measures
    }
    points: list[str] = []
    if result.has_numeric_points:
        points = [f"{point:.12g}" for point in result.shown or result.points]
    else:
        for label in result.point_labels:
            points.append(_unused(_safe(label, "-"), points, "-"))
    columns: dict[str, Sequence[Any]] = {"index": range(len(points)), "point": points}
    for row, method in enumerate(result.methods):
        own = {}
        for ending, (means, margins) in summaries.items():
            own[ending] = means[row].tolist()
            own[f"{ending}_ci"] = margins[row].tolist()
        if "feasible" in result.arrays:
            own["_infeasible"] = infeasible_counts(result)[row].tolist()
        name = _safe(method, "_")
        while any(name + ending in columns for ending in own):
            name += "_"
        columns |= {name + ending: values for ending, values in own.items()}
    rows = [columns.keys(), *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def _safe(text: str, joint: str) -> str:
    """The letters and digits of any script stay. Text that has none is spelled out."""
    kept = "".join(c if unicodedata.category(c)[0] in "LMN" or c in ".-" else " " for c in text)
    if not kept.strip(" .-"):
        kept = " ".join(unicodedata.name(each, "x").lower() for each in text)
    joined = re.sub(" +", joint, kept.strip())
    return re.sub(r"^-+(?![\d.]+$)", "m", joined) or "x"  # a spreadsheet would run -x as a formula


def _unused(name: str, taken: Iterable[str], joint: str = "_") -> str:
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name}{joint}{number}"
    return candidate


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
