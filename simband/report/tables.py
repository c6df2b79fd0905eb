"""Tables for the terminal, for Markdown and for a notebook."""

import html
import re
from collections.abc import Sequence

import numpy as np

from simband.arrays import Array
from simband.report.costs import costs_of
from simband.report.notes import NOT_PASSIVE, doubtful_points
from simband.report.statistics import (
    reference_rows,
    share_summary,
    summary,
)
from simband.store.sweep_file import SweepResult

Table = Sequence[Sequence[str]]  # its first row is the header
_ACCURACY = 1e-6  # of a reported value, so a smaller margin says nothing
COSTS_HEADING = (
    "Costs on one core. The latency is that of one channel alone; the throughput is in batches."
)


def with_margin(mean: float, margin: float, sign: str = "") -> str:
    """As '12.34 ± 0.05', with as many digits as the margin supports."""
    if not np.isfinite(mean):
        return "–"
    if not np.isfinite(margin) or margin <= _ACCURACY * abs(mean):
        return f"{mean:{sign}.4g}"
    digits = max(2, 1 - int(np.floor(np.log10(margin))) - (margin >= 0.01))
    if digits > 6:
        return f"{mean:{sign}.3g} ± {margin:.1g}"
    return f"{mean:{sign}.{digits}f} ± {margin:.{digits}f}"


def heading(result: SweepResult, measure: str) -> str:
    return f"{result.name}: {result.name_of(measure)}, the mean and its 95% interval"


def point_table(result: SweepResult) -> Table:
    """For a result of one point: a row for each method, with all its measures and its costs."""
    method, evaluations, *others = turned(cost_table(result))
    columns = [method, evaluations]
    for measure in result.measures:
        header = f"Rate ({result.rate_unit})" if measure == "rate" else result.name_of(measure)
        columns.append([header, *_cells(result, measure)[:, 0]])
    if "feasible" in result.arrays:
        columns.append(["Infeasible channels", *map(str, result.is_outage[:, 0].sum(axis=-1))])
    return turned([*columns, *others])


def cost_table(result: SweepResult) -> Table:
    """Each method's costs, as their range over the points. What no method has is left out."""
    columns = [["Method", *result.labels]]
    for name, cost in costs_of(result).items():
        if name == "evaluations" or np.nan_to_num(cost.values).any():
            columns.append([cost.label, *map(range_of, cost.values)])
    return turned(columns)


def range_of(values: Array) -> str:
    """As "6 to 30"."""
    known = np.sort(values[np.isfinite(values)])
    ends = (f"{x:.0f}" if x >= 100 else f"{x:.3g}" for x in known[[0, -1] if len(known) else []])
    return " to ".join(dict.fromkeys(ends)) or "–"


def measure_table(result: SweepResult, measure: str = "rate", with_shares: bool = True) -> Table:
    """Each method's mean at each point. At a single point, the rate's has the evaluations too.

    `with_shares` adds the share of the reference's rate to that table.
    """
    cells = cells_with_outages(result, measure)
    if len(result.points) > 1:
        rows = [[label, *row] for label, row in zip(result.labels, cells.tolist(), strict=True)]
        table = [[result.axis, *result.point_labels], *rows]
        return turned(table) if len(result.points) > len(result.methods) else table
    if measure != "rate":
        return turned([["Method", *result.labels], [result.name_of(measure), *cells[:, 0]]])
    columns = [*turned(cost_table(result))[:2], [f"Rate ({result.rate_unit})", *cells[:, 0]]]
    if with_shares and result.reference:
        header = f"Share of {result.labels[reference_rows(result)[0]]}"
        columns.append([header, *(f"{share:.1%}" for share in share_summary(result)[0][:, 0])])
    return turned(columns)


def cells_with_outages(result: SweepResult, measure: str) -> Array:
    """[method, point]: each mean with its margin, and with the number of infeasible channels."""
    cells = _cells(result, measure)
    missed = result.is_outage.sum(axis=-1)
    for index in map(tuple, np.argwhere(missed)):
        cells[index] += f" ({missed[index]} infeasible)"
    return cells


def _cells(result: SweepResult, measure: str) -> Array:
    """[method, point]."""
    cells = np.vectorize(with_margin, otypes=[object])(*summary(result, measure))
    cells[doubtful_points(result)[NOT_PASSIVE]] += f" ({NOT_PASSIVE.lower()})"
    return cells


def turned(table: Table) -> Table:
    return list(zip(*table, strict=True))


def plain(table: Table) -> str:
    rows = [list(map(one_line, row)) for row in table]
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
    return re.sub(r"([\\`*\[\]<>|$~&]|^#|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", one_line(text))


def one_line(text: str) -> str:
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())
