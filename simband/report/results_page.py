"""A results folder's figures, and its README with a verdict on each claim and the tables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from simband.errors import warn
from simband.report.claims_table import CLAIMS_KEY, claims_table
from simband.report.figures import save_figures
from simband.report.figures.canvas import figure_name
from simband.report.figures.style import FigureOptions
from simband.report.figures.sweeps import planned_figures
from simband.report.method_settings import method_settings
from simband.report.notes import data_notes, sweep_cautions
from simband.report.statistics import NARROW, SMALL_LEAD, compare, is_testable, judge
from simband.report.tables import (
    COSTS_HEADING,
    Table,
    cells_with_outages,
    cost_table,
    escaped,
    markdown,
    turned,
)
from simband.store.folder import FolderContents, read_stored
from simband.store.heading import GROUPS, Claim
from simband.store.replacing import Output
from simband.store.schema import COST_PLOTS, PLOTS_OF_ONE_POINT
from simband.store.sweep_file import SweepResult

_MARK = "<!-- Written by `simband plot`, which replaces this file. -->"
_HOW_TO_READ = """\
Numbers are means over unseen test channels, with 95% intervals. All methods see the same \
channels, so claims are judged on paired differences. A claim **holds** if the interval lies above \
zero at every point, and **does not hold** if it lies below zero at any. Intervals are not widened \
for the number of comparisons. The lead is over the best of the other methods. `simband export` \
writes all points and measures."""
_MOST_POINTS = 6  # in a table, so that it fits a screen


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
    results = _in_order(by_name)
    pages = [page for page in sorted(folder.glob("*/README.md")) if _is_ours(page)]
    table = []
    if any(claim.figure for result in results for claim in result.claims):
        below = [each for page in pages for each in _in_order(FolderContents(page.parent).sweeps)]
        heading = "## The paper's claims"
        table = [heading, markdown(claims_table(results + below)), CLAIMS_KEY, "## All sweeps"]
    sections = [block for result in results for block in _section(folder, result)]
    notes = [_HOW_TO_READ]
    if any(NARROW in block for block in table + sections):
        notes.append(f"{NARROW} {escaped(SMALL_LEAD)}")
    if pages:
        names = (page.parent.name for page in pages)
        links = (f"[{escaped(name)}]({quote(name)}/README.md)" for name in names)
        notes.append(f"More results: {', '.join(links)}.")
    blocks = [_MARK, "# Results", *table, *notes, *sections]
    Output(path, ("\n\n".join(blocks) + "\n").encode(), re.escape(_MARK.encode())).write()
    return path


def _is_ours(page: Path) -> bool:
    return page.read_bytes().startswith(_MARK.encode())


def _in_order(by_name: Mapping[str, SweepResult]) -> list[SweepResult]:
    results = (replace(result, name=name) for name, result in by_name.items())
    return sorted(
        results, key=lambda each: ((*GROUPS, each.group).index(each.group), each.title.lower())
    )


def _section(folder: Path, result: SweepResult) -> Iterator[str]:
    yield f"## {escaped(result.title)}"
    if introduction := " ".join(_introduction(result)).strip():
        yield escaped(introduction)
    yield from _figures(folder, result)
    if not result.finished.all():
        yield "**Unfinished.** Run the sweep again to complete it."
    elif result.claims:
        yield "\n".join(_verdict_line(result, claim) for claim in result.claims)
    yield from _table(result)
    if set(result.plots).intersection(COST_PLOTS):
        yield from (COSTS_HEADING, markdown(cost_table(result)))
    yield from map(escaped, [*data_notes(result), *result.cautions, *sweep_cautions(result)])


def _introduction(result: SweepResult) -> Iterator[str]:
    yield result.description
    if result.modified:
        yield f"This run differs from the sweep as it was written in: {', '.join(result.modified)}."


def _table(result: SweepResult) -> Iterator[str]:
    """Its caption, and then the first measure that it plots, beside each method's settings."""
    plotted = [name for name in result.plots if name in result.measures]
    measure = [*plotted, *result.measures][0]
    shared, own = method_settings(result)
    count = len(result.points)
    points = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    across = f" by {result.axis}" if result.axis and count > 1 else ""
    facts = f"{result.rate.shape[-1]} test channels, seed {result.configuration['seed']}"
    for_all = f" All methods: {', '.join(shared)}." if shared else ""
    yield escaped(f"{result.name_of(measure)}{across}. Sweep {result.name}, {facts}.{for_all}")
    cells = cells_with_outages(result, measure)
    columns: Table = [
        ["Method", *result.labels],
        *([["Settings", *map(", ".join, own)]] if any(own) else []),
        *([result.point_labels[point] or "Mean", *cells[:, point]] for point in points),
    ]
    yield markdown(turned(columns))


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
    for path in images.values():
        if path.exists() and path not in current:
            yield escaped(
                f"{path.name} is not drawn from these numbers. "
                f"To redraw it: simband plot --figure {result.name}"
            )


def _verdict_line(result: SweepResult, claim: Claim) -> str:
    judged = judge(result, claim)
    mark = NARROW * (SMALL_LEAD in judged.note)
    lead = compare(result, claim).lead_in_words if is_testable(result, claim) else ""
    notes = f"Lead: {lead}." * bool(lead), judged.note.replace(SMALL_LEAD, "")
    note = escaped(" ".join(notes))
    return f"- {escaped(claim.text)} **Verdict: {judged.verdict}.**{mark} {note}".rstrip()
