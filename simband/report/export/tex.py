"""Tables for a manuscript: booktabs, and a summary that pgfplots reads."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from simband.errors import InputError
from simband.files.results import hdf5
from simband.files.results.solution_file import read_solution
from simband.files.results.sweep_file import SweepResult, read_sweep
from simband.report.statistics import summary
from simband.report.tables import (
    Table,
    cost_table,
    infeasible_counts,
    measure_table,
    printable,
    turned,
)
from simband.runs.evaluation import Tested

_ESCAPES = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[*"},  # or a line's \\ would take them for its own
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    **{
        sign: f"${command}$"
        for sign, command in {
            "±": r"\pm", "×": r"\times", "−": "-", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx",
            "°": r"^\circ", "∞": r"\infty", "→": r"\to", "µ": r"\mu",
            "λ": r"\lambda", "Λ": r"\Lambda",
        }.items()
    },
}  # fmt: skip
_COLUMN = 252  # points, in IEEEtran
_PADDING = 12  # points beside each column of a table
_GREEK_CAPITALS = "ΓΔΘΞΠΣΥΦΨΩ"  # TeX has no names for those that look Latin


def tex_files(path: Path, maths: bool = False) -> dict[str, bytes]:
    """A table for each measure, by the ending that it adds to the file's name."""
    kind = hdf5.kind_of(path)
    if kind == "sweep":
        result = read_sweep(path)
        tables = {
            "" if name == "rate" else f"-{name}": (
                result.name_of(name),
                measure_table(result, name, all_costs=False),
            )
            for name in result.measures
        }
    elif kind == "solution":
        solution = read_solution(path)
        test = Tested(solution.arrays, solution.configuration["solver"]["goal"])
        tables = {"": ("Each measure", cost_table({solution.method: test}))}
    else:
        raise InputError(f"{path}: a model has no table of rates; export it as csv or mat")
    note = "the mean and its 95 percent interval. Needs \\usepackage{booktabs}."
    return {
        ending: f"% {about}: {note}\n{_booktabs(table, maths)}".encode()
        for ending, (about, table) in tables.items()
    }


def _booktabs(table: Table, maths: bool) -> str:
    """It fits a column: as it is, or turned, or with its columns in blocks below each other."""
    layouts = [(each, *_layout(each)) for each in (table, turned(table))]
    table, columns, across = min(layouts, key=_awkwardness)
    lines = [rf"\begin{{tabular}}{{{columns}}}"]
    for start in range(1, len(table[0]), across):
        header, *rows = (
            " & ".join(_escaped(cell, maths) for cell in (row[0], *row[start : start + across]))
            + r" \\"
            for row in table
        )
        lines += [r"\midrule" if start > 1 else r"\toprule", header, r"\midrule", *rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _layout(table: Table) -> tuple[str, int]:
    """The `tabular`'s columns, and how many of the table's stand beside its first in a block."""
    first, *others = _widths(table)
    if first + sum(others) <= _COLUMN:
        return "l" + "r" * len(others), len(others)
    widest = min(max(others), _COLUMN // 2)
    labels = min(first, _COLUMN - widest)
    across = max(1, int((_COLUMN - labels) // widest))
    label_column = "l" if labels == first else f"p{{{labels - _PADDING:.0f}pt}}"
    column = f"p{{{widest - _PADDING:.0f}pt}}" if widest < max(others) else "r"
    return label_column + column * across, across


def _awkwardness(layout: tuple[Table, str, int]) -> tuple[bool, int]:
    """A table in one block is best, and otherwise the one with the fewest lines."""
    table, _, across = layout
    blocks = -(-(len(table[0]) - 1) // across)
    return "p" in layout[1] or blocks > 1, 0 if blocks == 1 else blocks * len(table)


def _widths(table: Table) -> list[float]:
    """Each column's width in points, with its padding, at the most."""

    def width(text: str) -> float:
        return sum(
            8 if c.isupper() or c in "mw±%" else 2.8 if c in " .,:;iljtf" else 5 for c in text
        )

    return [_PADDING + max(map(width, column)) for column in zip(*table, strict=True)]


def _escaped(text: str, maths: bool) -> str:
    text = unicodedata.normalize("NFC", " ".join(printable(text).split()))
    parts = re.split(r"(\$[^$]+\$)", text) if maths else [text]
    escaped = "".join(p if i % 2 else "".join(map(_letter, p)) for i, p in enumerate(parts))
    return f"{{}}{escaped}" if escaped.startswith("(") else escaped


def _letter(letter: str) -> str:
    if letter in _ESCAPES:
        return _ESCAPES[letter]
    name = unicodedata.name(letter, "").split(" ")[-1]
    if letter in _GREEK_CAPITALS:
        return rf"$\{name.title()}$"
    if "α" <= letter <= "ω" and letter != "ο":
        return rf"$\{name.lower()}$"
    return letter


def summary_csv(result: SweepResult) -> bytes:
    """A row for each point. pgfplots knows no quotes, so names and text are cut down to be safe."""
    names = [*result.measures, *(["worst-user"] if result.user_rates is not None else [])]
    endings = {"rate": "", "worst-user": "_worst"}
    measures = {endings.get(n, "_" + n.replace("-", "_")): summary(result, n) for n in names}
    is_text = result.points.dtype.kind not in "iuf"
    points = result.point_labels if is_text else result.shown or result.points.tolist()
    columns = {
        "index": [str(index) for index in range(len(points))],
        "point": [_safe(each, "-") if isinstance(each, str) else f"{each:.12g}" for each in points],
    }
    for row, method in enumerate(result.methods):
        name = _safe(method, "_")
        while any(name + ending + more in columns for ending in measures for more in ("", "_ci")):
            name += "_"
        for ending, (means, margins) in measures.items():
            for key, values in (name + ending, means[row]), (f"{name}{ending}_ci", margins[row]):
                columns[key] = [repr(value) for value in np.asarray(values).tolist()]
        if "feasible" in result.outcomes:
            columns[f"{name}_infeasible"] = list(map(str, infeasible_counts(result)[row]))
    rows = [columns.keys(), *zip(*columns.values(), strict=True)]
    return "".join(",".join(row) + "\n" for row in rows).encode()


def _safe(text: str, joint: str) -> str:
    kept = re.sub(r"[^A-Za-z0-9.-]+", joint, text).strip(joint if joint == "_" else "")
    return re.sub(r"^-+(?![\d.]+$)", "m", kept) or "x"  # a spreadsheet would run -x as a formula
