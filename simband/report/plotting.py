"""Drawing whatever a stored file holds."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from simband.errors import InputError, warn
from simband.files import hdf5
from simband.files.model_file import read_model
from simband.files.results import Results
from simband.files.solution_file import read_solution
from simband.files.sweep_file import Curve, SweepResult, read_sweep
from simband.report.look import Look
from simband.report.model_figures import Shown, draw_learning, draw_parameters
from simband.report.pens import pens_for
from simband.report.solution_figures import draw_solution
from simband.report.style import Sheet
from simband.report.summary import write_summary
from simband.report.sweep_figures import SWEEP_FIGURES
from simband.runs.wording import warn_if_outdated
from simband.solvers import METHODS

_OF_MODELS = {"learning": draw_learning, "parameters": draw_parameters}


def plot_folder(folder: Path, figures: Sequence[str], sample: int, look: Look) -> Iterator[str]:
    """Draw a results folder, and write its README. Yields what has been written."""
    shelf = Results(folder).read_all()
    for name, result in shelf.select(figures).items():
        yield from map(_written, _plot_sweep(result, folder, name, look))
    for path in shelf.others if not figures else ():
        yield from plot_file(path, sample, look)
    if shelf.sweeps:
        yield str(write_summary(folder, shelf.sweeps))
    # One bad file does not keep the others from being drawn, but the exit code tells of it.
    if shelf.problems and not figures:
        raise InputError("; ".join(shelf.problems.values()))
    warn(*shelf.problems.values())


def plot_file(path: Path, sample: int, look: Look) -> list[str]:
    """Draw beside the file. Returns what has been written."""
    kind, sheet = hdf5.kind_of(path), Sheet(path.with_suffix(""), look=look)
    if kind == "sweep":
        sheets = _plot_sweep(read_sweep(path), path.parent, path.stem, look)
    elif kind == "solution":
        solution = read_solution(path, slice(sample, sample + 1))
        if not len(solution.arrays["rate"]):
            last = solution.configuration["evaluation"]["channels"] - 1
            raise InputError(f"--sample: {path} has no sample {sample}; use 0 to {last}")
        sheets = draw_solution(solution, sheet)
    else:
        stored = read_model(path)
        label = METHODS[stored.method].label if stored.method in METHODS else stored.method
        models = [Shown(label, pens_for([Curve(stored.method)])[0], stored.model)]
        sheets = [sheet.of(p) for p, draw in _OF_MODELS.items() if draw(models, sheet.of(p))]
        if not sheets:
            warn(f"{path}: has learned nothing, so there is nothing to draw")
    return [_written(sheet) for sheet in sheets]


def _written(sheet: Sheet) -> str:
    return f"{sheet.stem}.pdf and .png"


def _plot_sweep(result: SweepResult, folder: Path, name: str, look: Look) -> list[Sheet]:
    warn_if_outdated(folder, name, result)
    sheets, base = [], Sheet(folder / name, result.stamp, look)
    for plot in result.plots:
        if plot not in _OF_MODELS:
            SWEEP_FIGURES[plot](result, base.of(plot))
        elif not result.finished.all():
            continue
        elif not _OF_MODELS[plot](_last_models(result, folder), base.of(plot)):
            warn(f"{name}: none of its methods has anything to show in the plot '{plot}'")
            continue
        sheets.append(base.of(plot))
    return sheets


def _last_models(result: SweepResult, folder: Path) -> list[Shown]:
    """Each method's model at the last point."""
    models, curves = [], [result.curve(row) for row in range(len(result.methods))]
    for row, pen in enumerate(pens_for(curves)):
        try:
            if (name := result.models[row, -1]) and curves[row].drawn:
                model = read_model(folder / name).model
                models.append(Shown(result.labels[row], pen, model, result.rate_unit))
        except InputError as error:
            warn(f"{error} (left out of the figure)")
    return models
