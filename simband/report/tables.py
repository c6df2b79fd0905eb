"""Tables for the terminal, for Markdown and for a notebook."""

import html
import re
from collections.abc import Mapping, Sequence

import numpy as np

from simband.arrays import Array
from simband.files.results.sweep_file import Claim, SweepResult
from simband.objective.measures import Tested, measures_with, reported, with_unit
from simband.report.statistics import (
    compare,
    mean_and_margin,
    reference_rows,
    share_summary,
    summary,
    with_margin,
)

Table = Sequence[Sequence[str]]  # its first row is the header


def cost_table(tests: Mapping[str, Tested]) -> Table:
    """A row for each test, with its costs and its measures."""
    rows = []
    for label, test in tests.items():
        arrays = test.arrays
        measures = measures_with(test.score_unit, test.measure_labels)
        cells = [("Method", label), ("Evaluations", f"{arrays['evaluations'].mean():.0f}")]
        for name in reported(measures, arrays, [test.goal]):
            measure = measures[name]
            header = with_unit("Rate" if name == "rate" else measure.label, measure.unit)
            mean, margin = mean_and_margin(measure.of(arrays))
            cells.append((header, with_margin(float(mean), float(margin))))
        if "feasible" in arrays:
            cells.append(("Infeasible channels", f"{np.sum(arrays['feasible'] == 0)}"))
        cells.append(("ms for each channel", f"{1e3 * arrays['seconds'].mean():.1f}"))
        headers, row = turned(cells)
        rows.append(row)
    return [headers, *rows]


def measure_table(result: SweepResult, measure: str = "rate", all_costs: bool = True) -> Table:
    """Each method's mean at each point. At a single point, the rate's has the evaluations too.

    With `all_costs`, that table also has the time, and the share of the reference's rate.
    """
    cells = np.vectorize(with_margin, otypes=[object])(*summary(result, measure))
    missed = infeasible_counts(result)
    for index in map(tuple, np.argwhere(missed)):
        cells[index] += f" ({missed[index]} infeasible)"
    if len(result.points) > 1:
        rows = [[label, *row] for label, row in zip(result.labels, cells.tolist(), strict=True)]
        table = [[result.axis, *result.point_labels], *rows]
        return turned(table) if len(result.points) > len(result.methods) else table
    methods = ["Method", *result.labels]
    if measure != "rate":
        return turned([methods, [result.name_of(measure), *cells[:, 0]]])
    columns = [
        methods,
        ["Evaluations", *(f"{each.mean():.0f}" for each in result.arrays["evaluations"])],
        [f"Rate ({result.rate_unit})", *cells[:, 0]],
    ]
    if all_costs:
        times = (f"{1e3 * each.mean():.1f}" for each in result.arrays["seconds"])
        columns.append(["ms for each channel", *times])
    if all_costs and result.reference:
        header = f"Share of {result.labels[reference_rows(result)[0]]}"
        columns.append([header, *(f"{share:.1%}" for share in share_summary(result)[0][:, 0])])
    return turned(columns)


def difference_table(result: SweepResult, claim: Claim) -> Table:
    """The paired differences by which a claim is judged."""
    labels = dict(zip(result.methods, result.labels, strict=True))
    factor = "" if claim.factor == 1 else f"{claim.factor:g} × "
    where = "" if claim.against_at is None else f" at {result.named_points([claim.against_at])}"
    rows = [[result.name_of(claim.measure), "Paired difference"]]
    if len(result.points) > 1:
        rows[0][1:] = [result.named_points([point]) for point in claim.at]
    for each in compare(result, claim):
        notes = np.where(each.ahead, "", np.where(each.behind, " (behind)", " (no clear lead)"))
        cells = zip(each.means, each.margins, notes, strict=True)
        differences = (with_margin(mean, margin, "+") + note for mean, margin, note in cells)
        name = f"{labels[claim.method]} minus {factor}{labels[each.other]}{where}"
        rows.append([name, *differences])
    return rows


def infeasible_counts(result: SweepResult) -> Array:
    """[method, point]: the channels on which a target misses its required gain."""
    return np.sum(result.arrays.get("feasible", np.ones_like(result.rate)) == 0, axis=-1)


def turned(table: Table) -> Table:
    return list(zip(*table, strict=True))


def plain(table: Table) -> str:
    rows = [[" ".join(printable(cell).split()) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def markdown(table: Table) -> str:
    header, *rows = ["| " + " | ".join(map(escaped, row)) + " |" for row in table]
    return "\n".join([header, "|" + "---|" * len(table[0]), *rows])


def html_table(table: Table) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)

    lines = [line(table[0], "th"), *(line(row, "td") for row in table[1:])]
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>"


def escaped(text: str) -> str:
    """Text that Markdown shows as it is."""
    one_line = " ".join(printable(text).split())
    return re.sub(r"([\\`*\[\]<>|$~&]|^#|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", one_line)


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
