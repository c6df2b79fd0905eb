"""What training did: learning curves, and the learned parameters by stage."""

from typing import NamedTuple

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from simband.circuit.band import Band, gigahertz
from simband.report.figures.line_styles import LineStyle
from simband.report.figures.style import FigureFile, add_legend, log_ticks, new_figure
from simband.training.model import Model

_PANELS = {"step": "Step", "band_steps": "Step", "look_ahead": "Look-ahead"}


class Shown(NamedTuple):
    label: str
    style: LineStyle
    model: Model
    unit: str = "Mbit/s"


def draw_learning(models: list[Shown], file: FigureFile) -> bool:
    """Returns whether there was anything to draw."""
    if not (models := [each for each in models if len(each.model.learning_curve)]):
        return False
    with new_figure(file) as figure:
        axes = figure.add_subplot(xlabel="Epoch", ylabel=f"Training rate ({models[0].unit})")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        handles = []
        for index, (_, style, model, unit) in enumerate(models):
            bands = model.configuration["system"]["bands"]
            megahertz = sum(Band(**band).width for band in bands) / 1e6
            curve = model.learning_curve / (1 if unit == "Mbit/s" else megahertz)
            every = _staggered(index, len(curve))
            handles += axes.plot(np.arange(1, len(curve) + 1), curve, markevery=every, **style)
        add_legend(figure, handles, [each.label for each in models], file.options)
    return True


def _staggered(index: int, length: int) -> tuple[int, int]:
    every = max(1, length // 6)
    return index % every, every


def draw_parameters(models: list[Shown], file: FigureFile) -> bool:
    """One panel for each kind of parameter. Returns whether there was anything to draw."""
    panels: dict[tuple[str, str], list[tuple[int, np.ndarray]]] = {}  # by title and axis
    for index, (_, _, model, _) in enumerate(models):
        solver, bands = model.solver, model.configuration["system"]["bands"]
        for name, values in solver.parameters.items():
            if name == "polishing":  # a switch, which is not learned
                continue
            title = _PANELS.get(name, name.replace("_", " ").capitalize())
            if np.iscomplexobj(values):
                title, values = f"{title}, magnitude", np.abs(values)
            if values.shape[:2] == (solver.outer, solver.stages):
                axis, series = "Stage", values.reshape(solver.outer * solver.stages, -1).T
            else:  # a user's own, of any shape
                axis, series = "Entry", values.reshape(1, values.size)
            for column, by_stage in enumerate(series[:8] if values.size else ()):
                band = ""
                if name == "band_steps" and len(series) == len(bands):
                    band = f", {gigahertz(bands[column]['frequency'])}"
                panels.setdefault((title + band, axis), []).append((index, by_stage))
    if not panels:
        return False
    rows, handles = -(-len(panels) // 2), {}
    with new_figure(file, 0.3 + 1.05 * rows) as figure:
        for number, ((title, axis), lines) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, min(2, len(panels)), number, title=title)
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            if number > len(panels) - 2 or axis != "Stage":
                axes.set_xlabel(axis)
            for index, values in lines:
                stages = np.arange(1, len(values) + 1)
                (handles[index],) = axes.plot(
                    stages,
                    values,
                    markersize=3,
                    linewidth=0.7,
                    markevery=_staggered(index, len(values)),
                    **models[index].style,
                )
            everything = np.concatenate([values for _, values in lines])
            if everything.min() > 0 and everything.max() > 30 * everything.min():
                log_ticks(axes, "y")
                axes.yaxis.set_major_locator(LogLocator())  # a panel has room for decades only
        order = sorted(handles)
        add_legend(
            figure, [handles[i] for i in order], [models[i].label for i in order], file.options
        )
    return True
