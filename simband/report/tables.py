"""Tables for the terminal and for Markdown."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from simband.circuit.arrays import Array
from simband.files.sweep_file import SweepResult
from simband.report.statistics import mean_and_margin, with_margin
from simband.runs.testing import Measures

Table = Sequence[Sequence[str]]  # its first row is the header
COST_HEADER = ("Method", "Evaluations", "Rate (Mbit/s)", "ms for each channel")


def cost_row(label: str, rate: Array, evaluations: Array, seconds: Array) -> list[str]:
    mean, margin = mean_and_margin(rate)
    return [
        label,
        f"{evaluations.mean():.0f}",
        with_margin(float(mean), float(margin)),
        f"{1e3 * seconds.mean():.1f}",
    ]


def cost_table(tests: Mapping[str, Measures]) -> Table:
    return [COST_HEADER, *(cost_row(label, **vars(test)) for label, test in tests.items())]


def rate_table(result: SweepResult) -> Table:
    """Each method's rate at each point; at a single point, its costs too."""
    if len(result.points) == 1:
        columns = (result.rate[:, 0], result.evaluations[:, 0], result.seconds[:, 0])
        return [COST_HEADER, *(cost_row(*row) for row in zip(result.labels, *columns, strict=True))]
    cells = np.vectorize(with_margin, otypes=[str])(*mean_and_margin(result.rate))
    rows = [[label, *row] for label, row in zip(result.labels, cells.tolist(), strict=True)]
    table = [[result.axis, *result.point_labels], *rows]
    is_wide = len(result.points) > len(result.methods)
    return list(zip(*table, strict=True)) if is_wide else table


def plain(table: Table) -> str:
    rows = [[" ".join(_printable(cell).split()) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def markdown(table: Table) -> str:
    header, *rows = ["| " + " | ".join(map(escaped, row)) + " |" for row in table]
    return "\n".join([header, "|" + "---|" * len(table[0]), *rows])


def escaped(text: str) -> str:
    """Text that Markdown shows as it is."""
    one_line = " ".join(_printable(text).split())
    return re.sub(r"([\\`*\[\]<>|$~&]|^#|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", one_line)


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
