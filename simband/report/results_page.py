"""The README of a results folder: figures, a computed verdict on each claim, and the tables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from simband.errors import warn
from simband.files.replacing import replace_bytes
from simband.files.results.sweep_file import Claim, SweepResult
from simband.report.figures.style import FigureFile
from simband.report.notes import start_notes, sweep_cautions
from simband.report.statistics import (
    Verdict,
    compare,
    rests_on_single_models,
    summary,
    verdict,
    with_margin,
)
from simband.report.tables import escaped, markdown, measure_table

_MARK = "<!-- Written by `simband plot`, which replaces this file. -->"
_GROUPS = ("paper", "classic", "grounded", "goals", "mimo", "extras", "design")
_PREAMBLE = """\
# Results

Rates are means over unseen test channels, with 95% intervals. All methods see the same channels, \
so claims are judged on paired differences. A claim **holds** if the interval lies above zero at \
every point, and **does not hold** if it lies below zero at any. Intervals are not widened for the \
number of comparisons."""
_ONE_MODEL = (
    "One model for each point, so the intervals leave training out: a rerun on another machine "
    "moves such a point by about 1%, and at times by 5%."
)
_SMALL_LEAD = (
    "This rests on single models and a difference of under 5%, which another training could "
    "reverse; set `training.repeats` to test it."
)


def write_summary(folder: Path, by_name: Mapping[str, SweepResult]) -> Path:
    path = folder / "README.md"
    if path.exists() and not _is_ours(path):
        path = folder / "README-results.md"
        warn(f"{folder / 'README.md'} is not simband's, so the report goes to {path}")
    results = [replace(result, name=name) for name, result in by_name.items()]
    results.sort(
        key=lambda result: ((*_GROUPS, result.group).index(result.group), result.title.lower())
    )
    blocks = [_MARK, _PREAMBLE]
    if pages := [page.parent.name for page in sorted(folder.glob("*/README.md")) if _is_ours(page)]:
        links = (f"[{escaped(name)}]({quote(name)}/README.md)" for name in pages)
        blocks.append(f"More results: {', '.join(links)}.")
    for result in results:
        blocks.extend(_section(folder, result))
    replace_bytes(path, ("\n\n".join(blocks) + "\n").encode(), _MARK.encode())
    return path


def _is_ours(page: Path) -> bool:
    return page.read_bytes().startswith(_MARK.encode())


def _section(folder: Path, result: SweepResult) -> Iterator[str]:
    yield f"## {escaped(result.title)}"
    source = f"Sweep {result.name}: {result.rate.shape[-1]} test channels"
    seed = result.configuration["seed"]
    modified = ""
    if result.modified:
        modified = (
            f"This run differs from the sweep as it was written in: {', '.join(result.modified)}."
        )
    yield escaped(
        f"{result.description} {modified} {source}, seed {seed}. {_training_note(result)}"
    )
    files = [FigureFile(folder / result.name, result.stamp).of(plot) for plot in result.plots]
    yield " ".join(
        f'<img src="{quote(file.path("png").name)}" width="400" alt="{plot}">'
        for plot, file in zip(result.plots, files, strict=True)
        if file.is_current
    )
    if len(result.points) > 1 and {"cdf", "user-cdf", "convergence"}.intersection(result.plots):
        yield escaped(f"CDFs and convergence are shown at {result.named_points(np.array([-1]))}.")
    if len(result.points) > 1 and "fairness" in result.plots:
        yield escaped(f"The numbers beside the markers are the points ({result.axis or 'cases'}).")
    for file in files:
        if file.path("png").exists() and not file.is_current:
            yield escaped(
                f"{file.path('png').name} is not drawn from these numbers. "
                f"To redraw it: simband plot --figure {result.name}"
            )
    yield from map(escaped, [*start_notes(result), *sweep_cautions(result)])
    claims = result.claims if result.finished.all() else ()
    if claims:
        yield "\n".join(_verdict_line(result, claim) for claim in claims)
    if not result.finished.all():
        yield "**Unfinished.** Run the sweep again to complete it."
    yield "<details><summary>The numbers</summary>"
    for measure in result.measures:
        yield escaped(f"{result.name_of(measure)}:")
        yield markdown(measure_table(result, measure))
    if len(result.methods) > 1 and result.finished.all():
        yield escaped(_leaders(result))
    for claim in claims:
        if claim.beats:
            yield _differences(result, claim)
    yield "</details>"


def _training_note(result: SweepResult) -> str:
    if result.repeats is not None and (most := result.repeats.max()) > 1:
        return f"The intervals cover training too: {most} models for each point are their units."
    return _ONE_MODEL if any(result.models.ravel()) else ""


def _verdict_line(result: SweepResult, claim: Claim) -> str:
    if claim.not_tested:
        reason = escaped(f"({claim.not_tested})")
        return f"- {escaped(claim.text)} **Verdict: {Verdict.NOT_TESTED.value}.** {reason}"
    comparisons = compare(result, claim)
    behind = np.any([each.behind for each in comparisons], axis=0)
    unclear = ~np.all([each.ahead for each in comparisons], axis=0) & ~behind
    shortfalls = [
        f"{words} at {result.named_points(np.array(claim.at)[where])}"
        for words, where in (("behind", behind), ("no clear lead", unclear))
        if where.any() and len(result.points) > 1
    ]
    note = escaped(f"({'; '.join(shortfalls)})") if shortfalls else ""
    if rests_on_single_models(comparisons):
        note = f"{note} {_SMALL_LEAD}".strip()
    return f"- {escaped(claim.text)} **Verdict: {verdict(comparisons).value}.** {note}".rstrip()


def _leaders(result: SweepResult) -> str:
    labels, means = np.array(result.labels), summary(result)[0]
    best = np.array([" and ".join(labels[each == each.max()]) for each in means.T])
    if len(set(best)) == 1:
        where = " at every point" if len(best) > 1 else ""
        return f"Highest mean rate{where}: {best[0]}."
    parts = (f"{tied} at {result.named_points(best == tied)}" for tied in dict.fromkeys(best))
    return f"Highest mean rate: {'; '.join(parts)}."


def _differences(result: SweepResult, claim: Claim) -> str:
    labels = dict(zip(result.methods, result.labels, strict=True))
    factor = "" if claim.factor == 1 else f"{claim.factor:g} × "
    where = "" if claim.against_at is None else f" at {result.point_labels[claim.against_at]}"
    of = "" if claim.measure == "rate" else f"{result.name_of(claim.measure)}: "
    rows = [
        [f"{of}{labels[claim.method]} minus", *(result.point_labels[index] for index in claim.at)]
    ]
    for each in compare(result, claim):
        notes = np.where(each.ahead, "", np.where(each.behind, " (behind)", " (no clear lead)"))
        cells = zip(each.means, each.margins, notes, strict=True)
        differences = (with_margin(mean, margin, "+") + note for mean, margin, note in cells)
        rows.append([f"{factor}{labels[each.other]}{where}", *differences])
    return markdown(rows)
