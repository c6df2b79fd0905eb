"""The figures of whatever a stored file holds."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from simband.errors import warn
from simband.report.figures.canvas import NothingToDraw, figure_name, save_figure
from simband.report.figures.models import MODEL_FIGURES, model_figures
from simband.report.figures.solutions import solution_figures
from simband.report.figures.style import FigureOptions
from simband.report.figures.sweeps import draw_sweep, planned_figures
from simband.report.notes import unfinished_cautions
from simband.store.model_file import StoredModel
from simband.store.solution_file import StoredSolution
from simband.store.sweep_file import SweepResult


def save_figures(
    stored: SweepResult | StoredModel, folder: Path, name: str, options: FigureOptions
) -> Iterator[str]:
    """Draw the file of this `name` into files beside it. Yields what has been written."""
    stamp = ""
    if isinstance(stored, StoredModel):
        figures = model_figures(stored)
    elif isinstance(stored, StoredSolution):
        figures = solution_figures(stored)
    else:
        warn(*unfinished_cautions(stored))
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
