"""`simband plot`: drawing whatever a stored file holds into files beside it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from simband.errors import InputError, warn
from simband.files.results import hdf5
from simband.files.results.folder import ResultsFolder
from simband.files.results.model_file import read_model
from simband.files.results.solution_file import read_solution
from simband.files.results.sweep_file import Series, SweepResult, read_sweep
from simband.report.figures.canvas import Canvas, FigureFile, NothingToDraw, saved_canvas
from simband.report.figures.models import MODEL_FIGURES, Shown
from simband.report.figures.solutions import solution_figures
from simband.report.figures.style import FigureOptions
from simband.report.figures.sweeps import draw_sweep, planned_figures
from simband.report.results_page import write_summary
from simband.runs.outdated_results import warn_if_outdated


def plot_folder(
    folder: Path, figures: Sequence[str], sample: int, options: FigureOptions
) -> Iterator[str]:
    """Draw a results folder, and write its README. Yields what has been written."""
    contents = ResultsFolder(folder).read_all()
    for name, result in contents.select(figures).items():
        yield from _plot_sweep(result, folder, name, options)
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
    kind = hdf5.kind_of(path)
    file = FigureFile(path.with_suffix(""), options=options)
    if kind == "sweep":
        yield from _plot_sweep(read_sweep(path), path.parent, path.stem, options)
    elif kind == "solution":
        solution = read_solution(path, slice(sample, sample + 1))
        if not len(solution.arrays["rate"]):
            last = solution.configuration["evaluation"]["channels"] - 1
            raise InputError(f"--sample: {path} has no sample {sample}; use 0 to {last}")
        for name, draw in solution_figures(solution).items():
            yield from _saved(partial(draw, solution), file.of(name))
    else:
        stored = read_model(path)
        rows = [Shown(stored.label, Series(stored.method), stored.model)]
        for name, draw_model in MODEL_FIGURES.items():
            # A solver that is only fitted has no learning curve, which is no fault.
            if name != "learning" or len(stored.model.learning_curve):
                yield from _saved(partial(draw_model, rows), file.of(name))


def _plot_sweep(
    result: SweepResult, folder: Path, name: str, options: FigureOptions
) -> Iterator[str]:
    warn_if_outdated(folder, name, result)
    file = FigureFile(folder / name, result.stamp, options)
    for ending, (plot, point) in planned_figures(result).items():
        if result.finished.all() or plot not in MODEL_FIGURES:
            yield from _saved(partial(draw_sweep, result, plot, point, folder), file.of(ending))


def _saved(draw: Callable[[Canvas], None], file: FigureFile) -> Iterator[str]:
    try:
        with saved_canvas(file) as canvas:
            draw(canvas)
    except NothingToDraw as reason:
        warn(f"{file.stem}: there is nothing to draw, since {reason}")
    else:
        yield f"{file.stem}.pdf and .png"
