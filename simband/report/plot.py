"""`simband plot`: drawing whatever a stored file holds into files beside it."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from simband.errors import InputError, warn
from simband.files.results.folder import FolderContents, read_stored
from simband.files.results.model_file import StoredModel
from simband.files.results.solution_file import StoredSolution
from simband.files.results.sweep_file import SweepResult
from simband.report.figures.canvas import NothingToDraw, figure_name, save_figure
from simband.report.figures.models import MODEL_FIGURES, model_figures
from simband.report.figures.solutions import solution_figures
from simband.report.figures.style import FigureOptions
from simband.report.figures.sweeps import draw_sweep, planned_figures
from simband.report.results_page import write_summary
from simband.runs.outdated_results import warn_if_outdated


def plot_folder(
    folder: Path, figures: Sequence[str], sample: int, options: FigureOptions
) -> Iterator[str]:
    """Draw a results folder, and write its README. Yields what has been written."""
    contents = FolderContents(folder)
    for name, result in contents.select(figures).items():
        yield from _plot(result, folder, name, options)
    for path in contents.others if not figures else ():
        yield from plot_file(path, sample, options)
    if contents.sweeps:
        yield str(write_summary(folder, contents.sweeps))
    # One bad file does not keep the others from being drawn, but the exit code tells of it.
    if contents.problems and not figures:
        raise InputError("; ".join(contents.problems.values()))
    warn(*contents.problems.values())


def plot_file(path: Path, sample: int, options: FigureOptions) -> Iterator[str]:
    """Draw beside the file. Yields what has been written."""
    return _plot(read_stored(path, sample), path.parent, path.stem, options)


def _plot(
    stored: SweepResult | StoredModel, folder: Path, name: str, options: FigureOptions
) -> Iterator[str]:
    stamp = ""
    if isinstance(stored, StoredModel):
        figures = model_figures(stored)
    elif isinstance(stored, StoredSolution):
        figures = solution_figures(stored)
    else:
        warn_if_outdated(folder, name, stored)
        stamp = stored.stamp
        figures = {
            ending: partial(draw_sweep, stored, plot, point, folder)
            for ending, (plot, point) in planned_figures(stored).items()
            if stored.finished.all() or plot not in MODEL_FIGURES
        }
    for ending, draw in figures.items():
        stem = folder / figure_name(name, ending)
        try:
            save_figure(draw, stem, options, stamp)
        except NothingToDraw as reason:
            warn(f"{stem}: there is nothing to draw, since {reason}")
        else:
            yield f"{stem}.pdf and .png"
