"""Drawing whatever a stored file holds."""

import warnings
from pathlib import Path

from simband.errors import InputError, SimbandWarning
from simband.files import hdf5
from simband.files.model_file import read_model
from simband.files.solution_file import read_solution
from simband.files.sweep_file import SweepResult, read_sweep
from simband.report.model_figures import draw_learning, draw_parameters
from simband.report.solution_figures import draw_solution
from simband.report.summary import figure_stem
from simband.report.sweep_figures import draw_rates
from simband.solvers import METHODS
from simband.training.model import Model

_OF_MODELS = {"learning": draw_learning, "parameters": draw_parameters}


def plot_file(path: Path, sample: int = 0) -> list[Path]:
    """Draw beside the file. Returns the figures' paths, without .pdf and .png."""
    kind, stem = hdf5.kind_of(path), path.with_suffix("")
    if kind == "sweep":
        return plot_sweep(read_sweep(path), path.parent, stem.name)
    if kind == "solution":
        solution = read_solution(path, slice(sample, sample + 1))
        if not len(solution.arrays["rate"]):
            last = solution.configuration["evaluation"]["channels"] - 1
            raise InputError(f"--sample: {path} has no sample {sample}; use 0 to {last}")
        return draw_solution(solution, stem)
    stored = read_model(path)
    stems = {plot: stem.with_name(figure_stem(stem.name, plot)) for plot in _OF_MODELS}
    label = METHODS[stored.method].label if stored.method in METHODS else stored.method
    models = {label: stored.model}
    return [stems[plot] for plot, draw in _OF_MODELS.items() if draw(models, stems[plot])]


def plot_sweep(result: SweepResult, folder: Path, name: str) -> list[Path]:
    stems = []
    for plot in result.plots:
        stem = folder / figure_stem(name, plot)
        if plot in ("rate", "evaluations", "time"):
            draw_rates(result, plot, stem)
            stems.append(stem)
        elif result.finished.all() and _OF_MODELS[plot](_last_models(result, folder), stem):
            stems.append(stem)
    return stems


def _last_models(result: SweepResult, folder: Path) -> dict[str, Model]:
    """Each method's model at the last point."""
    models = {}
    for label, name in zip(result.labels, result.models[:, -1], strict=True):
        try:
            if name:
                models[label] = read_model(folder / name).model
        except InputError as error:
            warnings.warn(f"{error} (left out of the figure)", SimbandWarning, stacklevel=2)
    return models
