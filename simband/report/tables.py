"""Tables for the terminal and for Markdown."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from simband.arrays import Array
from simband.files.results.sweep_file import SweepResult
from simband.objective.measures import MEASURES, reported, score_unit, with_unit
from simband.report.statistics import (
    mean_and_margin,
    reference_rows,
    share_summary,
    summary,
    with_margin,
)
from simband.runs.evaluation import Tested

Table = Sequence[Sequence[str]]  # its first row is the header


def cost_table(tests: Mapping[str, Tested]) -> Table:
    """A row for each test, with its costs and its measures."""
    rows = []
    for label, (arrays, goal) in tests.items():
        columns = {"Method": label, "Evaluations": f"{arrays['evaluations'].mean():.0f}"}
        for name in reported(arrays, [goal]):
            measure = MEASURES[name]
            header = with_unit(_short(name), measure.unit or score_unit([goal]))
            mean, margin = mean_and_margin(np.asarray(measure.of(arrays)))
            columns[header] = with_margin(float(mean), float(margin))
        if "feasible" in arrays:
            columns["Infeasible channels"] = f"{np.sum(arrays['feasible'] == 0)}"
        columns["ms for each channel"] = f"{1e3 * arrays['seconds'].mean():.1f}"
        rows.append([*columns.values()])
    return [[*columns], *rows]


def _short(measure: str) -> str:
    return "Rate" if measure == "rate" else MEASURES[measure].label


def measure_table(result: SweepResult, measure: str = "rate", all_costs: bool = True) -> Table:
    """Each method's mean at each point. At a single point, the rate's has the evaluations too.

    With `all_costs`, that table also has the time, and the share of the reference's rate.
    """
    cells = np.vectorize(with_margin, otypes=[object])(*summary(result, measure))
    missed = infeasible_counts(result)
    for index in map(tuple, np.argwhere(missed)):
        cells[index] += f" ({missed[index]} infeasible)"
    if len(result.points) > 1 or measure != "rate":
        rows = [[label, *row] for label, row in zip(result.labels, cells.tolist(), strict=True)]
        table = [[result.axis, *result.point_labels], *rows]
        return turned(table) if len(result.points) > len(result.methods) else table
    columns = [
        ["Method", *result.labels],
        ["Evaluations", *(f"{each.mean():.0f}" for each in result.evaluations)],
        [f"Rate ({result.rate_unit})", *cells[:, 0]],
    ]
    if not all_costs:
        return turned(columns)
    columns.append(["ms for each channel", *(f"{1e3 * s.mean():.1f}" for s in result.seconds)])
    if result.reference:
        header = f"Share of {result.labels[reference_rows(result)[0]]}"
        columns.append([header, *(f"{share:.1%}" for share in share_summary(result)[0][:, 0])])
    return turned(columns)


def infeasible_counts(result: SweepResult) -> Array:
    """[method, point]: the channels on which a target misses its required gain."""
    return np.sum(result.outcomes.get("feasible", np.ones_like(result.rate)) == 0, axis=-1)


def turned(table: Table) -> Table:
    return list(zip(*table, strict=True))


def plain(table: Table) -> str:
    rows = [[" ".join(printable(cell).split()) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def markdown(table: Table) -> str:
    header, *rows = ["| " + " | ".join(map(escaped, row)) + " |" for row in table]
    return "\n".join([header, "|" + "---|" * len(table[0]), *rows])


def escaped(text: str) -> str:
    """Text that Markdown shows as it is."""
    one_line = " ".join(printable(text).split())
    return re.sub(r"([\\`*\[\]<>|$~&]|^#|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", one_line)


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
