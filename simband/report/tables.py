"""Tables for the terminal and for Markdown."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from simband.arrays import Array
from simband.files.results.sweep_file import SweepResult
from simband.report.statistics import (
    mean_and_margin,
    rate_summary,
    reference_rows,
    share_summary,
    with_margin,
)
from simband.runs.evaluation import Measures

Table = Sequence[Sequence[str]]  # its first row is the header


def cost_table(tests: Mapping[str, Measures]) -> Table:
    summaries = (mean_and_margin(test.rate) for test in tests.values())
    rates = [with_margin(float(mean), float(margin)) for mean, margin in summaries]
    costs = [(test.evaluations, test.seconds) for test in tests.values()]
    return _with_costs(list(tests), rates, costs, "Mbit/s")


def _with_costs(
    labels: Sequence[str], rates: Sequence[str], costs: Iterable[tuple[Array, Array]], unit: str
) -> Table:
    rows = (
        [label, f"{evaluations.mean():.0f}", rate, f"{1e3 * seconds.mean():.1f}"]
        for label, rate, (evaluations, seconds) in zip(labels, rates, costs, strict=True)
    )
    return [["Method", "Evaluations", f"Rate ({unit})", "ms for each channel"], *rows]


def rate_table(result: SweepResult) -> Table:
    """Each method's rate at each point; at a single point, its costs and its share too."""
    if len(result.points) > 1:
        return table_by_point(result, *rate_summary(result))
    rates = [
        with_margin(mean[0], margin[0]) for mean, margin in zip(*rate_summary(result), strict=True)
    ]
    costs = zip(result.evaluations, result.seconds, strict=True)
    table = _with_costs(result.labels, rates, costs, result.rate_unit)
    if not result.reference:
        return table
    header = f"Share of {result.labels[reference_rows(result)[0]]}"
    shares = [header, *(f"{share:.1%}" for share in share_summary(result)[0][:, 0])]
    return [[*row, share] for row, share in zip(table, shares, strict=True)]


def table_by_point(result: SweepResult, means: Array, margins: Array) -> Table:
    cells = np.vectorize(with_margin, otypes=[str])(means, margins)
    rows = [[label, *row] for label, row in zip(result.labels, cells.tolist(), strict=True)]
    table = [[result.axis, *result.point_labels], *rows]
    is_wide = len(result.points) > len(result.methods)
    return list(zip(*table, strict=True)) if is_wide else table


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
