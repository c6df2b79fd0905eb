"""Drawing whatever a stored file holds."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from simband.errors import InputError, warn
from simband.files import hdf5
from simband.files.model_file import read_model
from simband.files.results import Results
from simband.files.solution_file import read_solution
from simband.files.sweep_file import SweepResult, read_sweep
from simband.report.model_figures import draw_learning, draw_parameters
from simband.report.solution_figures import draw_solution
from simband.report.style import Sheet
from simband.report.summary import write_summary
from simband.report.sweep_figures import draw_rates
from simband.solvers import METHODS
from simband.training.model import Model

_OF_MODELS = {"learning": draw_learning, "parameters": draw_parameters}


def plot_folder(folder: Path, figures: Sequence[str], sample: int) -> Iterator[str]:
    """Draw a results folder, and write its README. Yields what has been written."""
    shelf = Results(folder).read_all()
    for name, result in shelf.select(figures).items():
        yield from map(_written, _plot_sweep(result, folder, name))
    for path in shelf.others if not figures else ():
        yield from plot_file(path, sample)
    if shelf.sweeps:
        yield str(write_summary(folder, shelf.sweeps))
    # One bad file does not keep the others from being drawn, but the exit code tells of it.
    if shelf.problems and not figures:
        raise InputError("; ".join(shelf.problems.values()))
    warn(*shelf.problems.values())


def plot_file(path: Path, sample: int = 0) -> list[str]:
    """Draw beside the file. Returns what has been written."""
    kind, sheet = hdf5.kind_of(path), Sheet(path.with_suffix(""))
    if kind == "sweep":
        sheets = _plot_sweep(read_sweep(path), path.parent, path.stem)
    elif kind == "solution":
        solution = read_solution(path, slice(sample, sample + 1))
        if not len(solution.arrays["rate"]):
            last = solution.configuration["evaluation"]["channels"] - 1
            raise InputError(f"--sample: {path} has no sample {sample}; use 0 to {last}")
        sheets = draw_solution(solution, sheet)
    else:
        stored = read_model(path)
        label = METHODS[stored.method].label if stored.method in METHODS else stored.method
        models = {label: stored.model}
        sheets = [sheet.of(p) for p, draw in _OF_MODELS.items() if draw(models, sheet.of(p))]
        if not sheets:
            warn(f"{path}: has learned nothing, so there is nothing to draw")
    return [_written(sheet) for sheet in sheets]


def _written(sheet: Sheet) -> str:
    return f"{sheet.stem}.pdf and .png"


def _plot_sweep(result: SweepResult, folder: Path, name: str) -> list[Sheet]:
    sheets, base = [], Sheet(folder / name, result.stamp)
    for plot in result.plots:
        if plot not in _OF_MODELS:
            draw_rates(result, plot, base.of(plot))
        elif not result.finished.all():
            continue
        elif not _OF_MODELS[plot](_last_models(result, folder), base.of(plot)):
            warn(f"{name}: none of its methods has anything to show in the plot '{plot}'")
            continue
        sheets.append(base.of(plot))
    return sheets


def _last_models(result: SweepResult, folder: Path) -> dict[str, Model]:
    """Each method's model at the last point."""
    models = {}
    for label, name in zip(result.labels, result.models[:, -1], strict=True):
        try:
            if name:
                models[label] = read_model(folder / name).model
        except InputError as error:
            warn(f"{error} (left out of the figure)")
    return models
