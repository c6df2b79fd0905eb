"""Stored results as CSV."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.objective.measures import OWN
from simband.report.costs import costs_of
from simband.report.notes import entry_notes
from simband.report.statistics import summary
from simband.store.model_file import StoredModel
from simband.store.schema import field_of
from simband.store.solution_file import StoredSolution
from simband.store.sweep_file import SweepResult

# Fields of the same axes share a table, whose file has this ending.
_ENDINGS = {
    field_of("rate").axes: ".csv",
    field_of("user_rates").axes: "-users.csv",
    field_of("target_gain").axes: "-targets.csv",
    field_of("band_rates").axes: "-bands.csv",
    field_of("phases").axes: "-phases.csv",
    field_of("precoders").axes: "-precoders.csv",
    field_of("effective_channel").axes: "-channel.csv",
    field_of("convergence").axes: "-convergence.csv",
}
# The headers by which its own files are known.
MARK = (
    rb"\A(\xef\xbb\xbf)?(method,label,point,|index,point,|parameter,index,value|epoch,rate_mbit_s"
    rb"|sample,(rate_mbit_s,evaluations|user,rate_mbit_s|band,rate_mbit_s|target,target_gain_dbi"
    rb"|layer,atom,phase_rad|subcarrier,(antenna,user|user,antenna),real,imag))"
)
_SUMMARY_ENDINGS = {"rate": "", "worst-user": "_worst"}


def csv_files(stored: SweepResult | StoredModel) -> Iterator[tuple[str, bytes]]:
    """Tables in long form, each with the ending of its file's name."""
    if isinstance(stored, StoredModel):
        entries = (
            (name, " ".join(map(str, index)), values[index])
            for name, values in stored.model.solver.parameters.items()
            for index in np.ndindex(values.shape)
        )
        yield ".csv", _csv(("parameter", "index", "value"), entries)
        curves = {"rate_mbit_s": stored.model.learning_curve}
        if len(stored.model.validation):
            curves["validation_mbit_s"] = stored.model.validation_curve
        yield "-learning.csv", _csv(("epoch", *curves), zip(count(1), *curves.values()))
        return
    for (ending, axes), columns in _tables(stored).items():
        yield ending, _long_form(stored, axes, columns)
    if not isinstance(stored, StoredSolution):
        yield "-summary.csv", _summary(stored)
        costs = {cost.column: cost.values for cost in costs_of(stored).values()}
        yield "-costs.csv", _long_form(stored, ("method", "point"), costs)


def _tables(result: SweepResult) -> dict[tuple[str, tuple[str, ...]], dict[str, Array]]:
    """The columns of each table, by its ending and their axes."""
    tables: dict[tuple[str, tuple[str, ...]], dict[str, Array]] = {}
    for name, (axes, values, _) in result.datasets.items():
        if not (ending := _ENDINGS.get(field_of(name).axes)):
            continue
        columns = tables.setdefault((ending, axes), {})
        if np.iscomplexobj(values):
            columns |= {"real": values.real, "imag": values.imag}
        else:
            columns[_unused(_column_name(name), columns)] = values
        if (
            name == "states"
            and isinstance(result, StoredSolution)
            and result.state_names is not None
        ):
            columns["state_name"] = result.state_names[values]
    if (notes := entry_notes(result)).any():
        for (ending, _), columns in tables.items():
            shape = next(iter(columns.values())).shape
            if ending == ".csv" or not isinstance(result, StoredSolution):
                by_entry = notes.reshape((*notes.shape, 1, 1)[: len(shape)])
                columns[_unused("note", columns)] = np.broadcast_to(by_entry, shape)
    return tables


def _long_form(result: SweepResult, axes: tuple[str, ...], columns: dict[str, Array]) -> bytes:
    """A sweep's rows name their method and point. The NaN that pads a further axis is left out."""
    first = next(iter(columns.values()))
    rows = ((*at, *(each[at] for each in columns.values())) for at in np.ndindex(first.shape))
    if isinstance(result, StoredSolution):
        return _csv((*axes, *columns), rows)
    points = result.points.tolist()
    named = (
        (result.methods[method], result.labels[method], points[point], *rest)
        for (method, point, *rest), value in zip(rows, first.flat, strict=True)
        if axes[-1] == "sample" or not np.isnan(value)
    )
    return _csv(("method", "label", *axes[1:], *columns), named)


def _column_name(name: str) -> str:
    """It ends with its unit, as "power_w"."""
    field = field_of(name)
    unit = field.unit.lower().replace("/", "_")
    return field.column or f"{name.removeprefix(OWN)}_{unit}".removesuffix("_")


def _summary(result: SweepResult) -> bytes:
    """A row for each point. pgfplots knows no quotes, so names and text are cut down to be safe."""
    by_ending = _summary_columns(result)
    points: list[str] = []
    if result.has_numeric_points:
        points = [f"{point:.12g}" for point in result.shown or result.points]
    else:
        for label in result.point_labels:
            points.append(_unused(_safe(label, "-"), points, "-"))
    columns: dict[str, Sequence[Any]] = {"index": range(len(points)), "point": points}
    for row, method in enumerate(result.methods):
        name = _safe(method, "_")
        while any(name + ending in columns for ending in by_ending):
            name += "_"
        columns |= {name + ending: values[row].tolist() for ending, values in by_ending.items()}
    rows = [columns.keys(), *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def _summary_columns(result: SweepResult) -> dict[str, Array]:
    """[method, point], by what follows the method's name."""
    worst = ["worst-user"] if "user_rates" in result.arrays else []
    columns: dict[str, Array] = {}
    measures = sorted(result.measures, key=list(result.known_measures).index)  # whatever the goal
    for name in dict.fromkeys([*measures, *worst]):
        ending = _SUMMARY_ENDINGS.get(name, "_" + name.replace("-", "_"))
        taken = {*columns, "_worst", "_worst_ci", "_infeasible", "_note"}
        while name in result.measure_labels and taken & {ending, f"{ending}_ci"}:
            ending += "_"
        columns[ending], columns[f"{ending}_ci"] = summary(result, name)
    if "feasible" in result.arrays:
        columns["_infeasible"] = result.is_outage.sum(axis=-1)
    if (notes := entry_notes(result)).any():
        columns["_note"] = np.vectorize(lambda note: _safe(note or "none", " "))(notes)
    return columns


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
