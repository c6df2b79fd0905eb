"""Drawing whatever a stored file holds."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from simband.errors import InputError, warn
from simband.files.results import hdf5
from simband.files.results.folder import Results
from simband.files.results.model_file import read_model
from simband.files.results.solution_file import read_solution
from simband.files.results.sweep_file import Series, SweepResult, read_sweep
from simband.report.figures.line_styles import line_styles_for
from simband.report.figures.models import Shown, draw_learning, draw_parameters
from simband.report.figures.options import FigureOptions
from simband.report.figures.solutions import draw_solution
from simband.report.figures.style import FigureFile
from simband.report.figures.sweeps import SWEEP_FIGURES
from simband.report.results_page import write_summary
from simband.runs.outdated_results import warn_if_outdated
from simband.solvers import METHODS

_OF_MODELS = {"learning": draw_learning, "parameters": draw_parameters}


def plot_folder(
    folder: Path, figures: Sequence[str], sample: int, options: FigureOptions
) -> Iterator[str]:
    """Draw a results folder, and write its README. Yields what has been written."""
    contents = Results(folder).read_all()
    for name, result in contents.select(figures).items():
        yield from map(_written, _plot_sweep(result, folder, name, options))
    for path in contents.others if not figures else ():
        yield from plot_file(path, sample, options)
    if contents.sweeps:
        yield str(write_summary(folder, contents.sweeps))
    # One bad file does not keep the others from being drawn, but the exit code tells of it.
    if contents.problems and not figures:
        raise InputError("; ".join(contents.problems.values()))
    warn(*contents.problems.values())


def plot_file(path: Path, sample: int, options: FigureOptions) -> list[str]:
    """Draw beside the file. Returns what has been written."""
    kind, file = hdf5.kind_of(path), FigureFile(path.with_suffix(""), options=options)
    if kind == "sweep":
        files = _plot_sweep(read_sweep(path), path.parent, path.stem, options)
    elif kind == "solution":
        solution = read_solution(path, slice(sample, sample + 1))
        if not len(solution.arrays["rate"]):
            last = solution.configuration["evaluation"]["channels"] - 1
            raise InputError(f"--sample: {path} has no sample {sample}; use 0 to {last}")
        files = draw_solution(solution, file)
    else:
        stored = read_model(path)
        label = METHODS[stored.method].label if stored.method in METHODS else stored.method
        models = [Shown(label, line_styles_for([Series(stored.method)])[0], stored.model)]
        files = [file.of(p) for p, draw in _OF_MODELS.items() if draw(models, file.of(p))]
        if not files:
            warn(f"{path}: has learned nothing, so there is nothing to draw")
    return [_written(file) for file in files]


def _written(file: FigureFile) -> str:
    return f"{file.stem}.pdf and .png"


def _plot_sweep(
    result: SweepResult, folder: Path, name: str, options: FigureOptions
) -> list[FigureFile]:
    warn_if_outdated(folder, name, result)
    files, base = [], FigureFile(folder / name, result.stamp, options)
    for plot in result.plots:
        if plot not in _OF_MODELS:
            SWEEP_FIGURES[plot](result, base.of(plot))
        elif not result.finished.all():
            continue
        elif not _OF_MODELS[plot](_last_models(result, folder), base.of(plot)):
            warn(f"{name}: none of its methods has anything to show in the plot '{plot}'")
            continue
        files.append(base.of(plot))
    return files


def _last_models(result: SweepResult, folder: Path) -> list[Shown]:
    """Each method's model at the last point."""
    models, curves = [], [result.curve(row) for row in range(len(result.methods))]
    for row, style in enumerate(line_styles_for(curves)):
        try:
            if (name := result.models[row, -1]) and curves[row].drawn:
                model = read_model(folder / name).model
                models.append(Shown(result.labels[row], style, model, result.rate_unit))
        except InputError as error:
            warn(f"{error} (left out of the figure)")
    return models
