"""Tables for a manuscript: booktabs, and a summary that pgfplots reads."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from simband.errors import InputError
from simband.files.results import hdf5
from simband.files.results.solution_file import read_solution
from simband.files.results.sweep_file import SweepResult, read_sweep
from simband.report.statistics import rate_summary, worst_user_summary
from simband.report.tables import Table, cost_table, printable, rate_table
from simband.runs.evaluation import Measures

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
_GREEK_CAPITALS = "ΓΔΘΞΠΣΥΦΨΩ"  # TeX has no names for those that look Latin


def tex_files(path: Path, maths: bool = False) -> dict[str, bytes]:
    kind = hdf5.kind_of(path)
    if kind == "sweep":
        result = read_sweep(path)
        table, about = rate_table(result), f"Mean sum rate in {result.rate_unit}"
    elif kind == "solution":
        solution = read_solution(path)
        measures = Measures(
            *(solution.arrays[name] for name in ("rate", "evaluations", "seconds", "rate"))
        )
        table, about = cost_table({solution.method: measures}), "Mean sum rate"
    else:
        raise InputError(f"{path}: a model has no table of rates; export it as csv or mat")
    note = f"% {about}, with its 95 percent interval. Needs \\usepackage{{booktabs}}.\n"
    return {"": (note + _booktabs(table, maths)).encode()}


def _booktabs(table: Table, maths: bool) -> str:
    header, *rows = [" & ".join(_escaped(cell, maths) for cell in row) + r" \\" for row in table]
    opening = rf"\begin{{tabular}}{{l{'r' * (len(table[0]) - 1)}}}"
    lines = opening, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"
    return "\n".join(lines) + "\n"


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
    measures = {"": rate_summary(result)}
    if result.user_rates is not None:
        measures["_worst"] = worst_user_summary(result)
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
    rows = [columns.keys(), *zip(*columns.values(), strict=True)]
    return "".join(",".join(row) + "\n" for row in rows).encode()


def _safe(text: str, joint: str) -> str:
    kept = re.sub(r"[^A-Za-z0-9.-]+", joint, text).strip(joint if joint == "_" else "")
    return re.sub(r"^-+(?![\d.]+$)", "m", kept) or "x"  # a spreadsheet would run -x as a formula
