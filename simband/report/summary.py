"""The README of a results folder: figures, tables, and a computed verdict on each claim."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from simband.errors import warn
from simband.files.claim import Claim
from simband.files.replacing import replace_bytes
from simband.files.sweep_file import SweepResult
from simband.report.statistics import compare, verdict, with_margin
from simband.report.style import Sheet
from simband.report.tables import escaped, markdown, rate_table

_MARK = "<!-- Written by `simband plot`, which replaces this file. -->"
_GROUP_ORDER = {"paper": 0, "extras": 1, "design": 2}
_PREAMBLE = """\
# Results

Rates are means over unseen test channels, in Mbit/s, with 95% confidence intervals. All methods \
see the same channels, so each claim is judged on paired differences. A claim **holds** if the \
interval lies above zero at every point, and **does not hold** if it lies below zero at any. \
The intervals cover the choice of test channels, not that of the training seed, and are not \
widened for the number of comparisons."""


def write_summary(folder: Path, by_name: Mapping[str, SweepResult]) -> Path:
    path = folder / "README.md"
    if path.exists() and not path.read_bytes().startswith(_MARK.encode()):
        path = folder / "README-results.md"
        warn(f"{folder / 'README.md'} is not simband's, so the report goes to {path}")
    results = [replace(result, name=name) for name, result in by_name.items()]
    results.sort(key=lambda result: (_GROUP_ORDER.get(result.group, 3), result.title.lower()))
    verdicts = [
        [result.name, claim.text, verdict(compare(result, claim)).value, _shortfall(result, claim)]
        for result in results
        if result.finished.all()
        for claim in result.claims
    ]
    blocks = [_MARK, _PREAMBLE]
    if verdicts:
        blocks.append(markdown([["Sweep", "Claim", "Verdict", "Where it falls short"], *verdicts]))
    for result in results:
        blocks.extend(_section(folder, result))
    replace_bytes(path, ("\n\n".join(blocks) + "\n").encode(), _MARK.encode())
    return path


def _shortfall(result: SweepResult, claim: Claim) -> str:
    comparisons = compare(result, claim)
    behind = np.any([each.behind for each in comparisons], axis=0)
    unclear = ~np.all([each.ahead for each in comparisons], axis=0) & ~behind
    points = np.array(result.point_labels)[list(claim.at)]
    return "; ".join(
        words + f" at {', '.join(points[where])}" * (len(result.points) > 1)
        for words, where in (("behind", behind), ("no clear lead", unclear))
        if where.any()
    )


def _section(folder: Path, result: SweepResult) -> Iterator[str]:
    yield f"## {escaped(result.title)}"
    source = f"Sweep {result.name}: {result.rate.shape[-1]} test channels"
    yield escaped(f"{result.description} {source}, seed {result.configuration['seed']}.")
    for plot in result.plots:
        sheet = Sheet(folder / result.name, result.stamp).of(plot)
        if sheet.is_current:
            yield f'<img src="{quote(sheet.path("png").name)}" width="480" alt="{plot}">'
        elif sheet.path("png").exists():
            yield escaped(
                f"{sheet.path('png').name} is not drawn from these numbers. "
                f"To redraw it: simband plot --figure {result.name}"
            )
    yield markdown(rate_table(result))
    if not result.finished.all():
        yield "**Unfinished.** Run the sweep again to complete it."
        return
    if len(result.methods) > 1:
        yield escaped(_leaders(result))
    for claim in result.claims:
        yield from _claim(result, claim)


def _leaders(result: SweepResult) -> str:
    best = result.rate.mean(axis=-1).argmax(axis=0)
    if len(set(best)) == 1:
        return f"Highest mean rate{' at every point' * (len(best) > 1)}: {result.labels[best[0]]}."
    points = np.array(result.point_labels)
    parts = (f"{result.labels[m]} at {', '.join(points[best == m])}" for m in dict.fromkeys(best))
    return f"Highest mean rate: {'; '.join(parts)}."


def _claim(result: SweepResult, claim: Claim) -> Iterator[str]:
    comparisons, labels = (
        compare(result, claim),
        dict(zip(result.methods, result.labels, strict=True)),
    )
    yield f"**Claim:** {escaped(claim.text)} **Verdict: {verdict(comparisons).value}.**"
    factor = f"{claim.factor:g} × " * (claim.factor != 1)
    where = "" if claim.against_at is None else f" at {result.point_labels[claim.against_at]}"
    rows = [[f"{labels[claim.method]} minus", *(result.point_labels[index] for index in claim.at)]]
    for each in comparisons:
        notes = np.where(each.ahead, "", np.where(each.behind, " (behind)", " (no clear lead)"))
        cells = zip(each.means, each.margins, notes, strict=True)
        rows.append(
            [
                f"{factor}{labels[each.other]}{where}",
                *(with_margin(mean, margin, "+") + note for mean, margin, note in cells),
            ]
        )
    yield markdown(rows)
