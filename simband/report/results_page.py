"""A results folder's figures, and its README with a verdict on each claim and the tables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from simband.errors import warn
from simband.report.figures import save_figures
from simband.report.figures.canvas import figure_name
from simband.report.figures.style import FigureOptions
from simband.report.figures.sweeps import planned_figures
from simband.report.notes import remarks
from simband.report.statistics import Judgement, judge, summary
from simband.report.tables import difference_table, escaped, markdown, measure_table
from simband.store.folder import FolderContents, read_stored
from simband.store.replacing import Output
from simband.store.schema import PLOTS_OF_ONE_POINT
from simband.store.sweep_file import SweepResult

_MARK = "<!-- Written by `simband plot`, which replaces this file. -->"
_GROUPS = ("paper", "classic", "grounded", "goals", "mimo", "learned", "extras", "design")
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


def plot_folder(
    contents: FolderContents, figures: Sequence[str], sample: int, options: FigureOptions
) -> Iterator[str]:
    """Draw a results folder, and write its README. Yields what has been written."""
    folder = contents.folder
    for name, result in contents.select(figures).items():
        yield from save_figures(result, folder, name, options)
    for path in contents.others if not figures else ():
        yield from save_figures(read_stored(path, sample), folder, path.stem, options)
    if contents.sweeps:
        yield str(write_summary(folder, contents.sweeps))
    contents.report_problems(figures)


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
    Output(path, ("\n\n".join(blocks) + "\n").encode(), re.escape(_MARK.encode())).write()
    return path


def _is_ours(page: Path) -> bool:
    return page.read_bytes().startswith(_MARK.encode())


def _section(folder: Path, result: SweepResult) -> Iterator[str]:
    yield f"## {escaped(result.title)}"
    yield escaped(" ".join(_introduction(result)))
    yield from _figures(folder, result)
    yield from map(escaped, remarks(result))
    is_finished = result.finished.all()
    if not is_finished:
        yield "**Unfinished.** Run the sweep again to complete it."
    elif result.claims:
        yield "\n".join(_verdict_line(judge(result, claim)) for claim in result.claims)
    yield "<details><summary>The numbers</summary>"
    for measure in result.measures:
        yield escaped(f"{result.name_of(measure)}:")
        yield markdown(measure_table(result, measure))
    if is_finished and len(result.methods) > 1:
        yield escaped(_leaders(result))
    for claim in result.claims:
        if is_finished and claim.beats:
            yield markdown(difference_table(result, claim))
    yield "</details>"


def _introduction(result: SweepResult) -> Iterator[str]:
    yield result.description
    if result.modified:
        yield f"This run differs from the sweep as it was written in: {', '.join(result.modified)}."
    seed = result.configuration["seed"]
    yield f"Sweep {result.name}: {result.rate.shape[-1]} test channels, seed {seed}."
    if (most := result.repeats.max()) > 1:
        yield f"The intervals cover training too: {most} models for each point are their units."
    elif any(result.models.ravel()):
        yield _ONE_MODEL


def _figures(folder: Path, result: SweepResult) -> Iterator[str]:
    figures = planned_figures(result)
    images = {name: folder / f"{figure_name(result.name, name)}.png" for name in figures}
    stamp = result.stamp.encode()
    current = [path for path in images.values() if path.is_file() and stamp in path.read_bytes()]
    yield " ".join(
        f'<img src="{quote(path.name)}" width="400" alt="{name}">'
        for name, path in images.items()
        if path in current
    )
    if len(result.points) > 1:
        for name, (plot, point) in figures.items():
            if plot in PLOTS_OF_ONE_POINT:
                yield escaped(f"The plot {name} shows {result.named_points([point])}.")
            elif plot in ("fairness", "rate-region"):
                yield escaped(f"The markers are named by their points ({result.axis or 'cases'}).")
    for path in images.values():
        if path.exists() and path not in current:
            yield escaped(
                f"{path.name} is not drawn from these numbers. "
                f"To redraw it: simband plot --figure {result.name}"
            )


def _verdict_line(judged: Judgement) -> str:
    claim = escaped(judged.claim)
    return f"- {claim} **Verdict: {judged.verdict}.** {escaped(judged.note)}".rstrip()


def _leaders(result: SweepResult) -> str:
    labels = np.array(result.labels)
    measure = result.measures[0]
    name = "rate" if measure == "rate" else f"of '{result.known_measures[measure].label}'"
    means = summary(result, measure)[0]
    best = np.array([" and ".join(labels[each == each.max()]) for each in means.T])
    if len(set(best)) == 1:
        where = " at every point" if len(best) > 1 else ""
        return f"Highest mean {name}{where}: {best[0]}."
    parts = (f"{tied} at {result.named_points(best == tied)}" for tied in dict.fromkeys(best))
    return f"Highest mean {name}: {'; '.join(parts)}."
