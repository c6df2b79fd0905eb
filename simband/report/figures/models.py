"""What training did: learning curves, and the learned parameters."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from simband.arrays import Array
from simband.circuit.band import Band, gigahertz
from simband.errors import InputError, warn
from simband.objective.measures import RATE
from simband.report.figures.canvas import Canvas, Draw, NothingToDraw, log_ticks, wrap_labels
from simband.report.figures.style import LineStyle
from simband.store.heading import Series
from simband.store.model_file import StoredModel, read_model
from simband.store.sweep_file import SweepResult
from simband.training.model import Model

_TITLES = {
    "step": "Step η",
    "band_steps": "Step η",
    "momentum": "Momentum θ",
    "look_ahead": "Look-ahead ξ",
}
_SWITCHES = ("polishing", "plain", "network_stages")  # stored with the parameters, but not learned
_THIN: LineStyle = {"markersize": 3, "linewidth": 0.7}
_TRAINING: LineStyle = {"marker": "", "linewidth": 0.6, "alpha": 0.6}
_MOST_LINES = 8  # for one parameter; a larger one is shown by the size of its entries
_MOST_ENTRIES = 64  # of a parameter that all stages share; a network's weights would be a blur


class Shown(NamedTuple):
    """A row of a figure. All rows of a sweep are listed, so that each keeps its style."""

    label: str
    series: Series
    model: Model | None
    unit: str = RATE


def models_at(result: SweepResult, point: int, folder: Path) -> list[Shown]:
    rows = []
    names = result.models[:, point]
    for label, series, name in zip(result.labels, result.curves, names, strict=True):
        model = None
        try:
            if name and series.drawn:
                model = read_model(folder / name).model
        except InputError as error:
            warn(f"{error} (left out of the figure)")
        rows.append(Shown(label, series, model, result.rate_unit))
    return rows


def model_figures(stored: StoredModel) -> dict[str, Draw]:
    """The plots of a model's file."""
    rows = [Shown(stored.label, Series(stored.method), stored.model)]
    figures: dict[str, Draw] = {name: partial(draw, rows) for name, draw in MODEL_FIGURES.items()}
    if not len(stored.model.learning_curve):  # a solver that is only fitted has none
        del figures["learning"]
    return figures


def _draw_learning(rows: list[Shown], canvas: Canvas) -> None:
    models = {
        index: row.model
        for index, row in enumerate(rows)
        if row.model and len(row.model.learning_curve)
    }
    if not models:
        raise NothingToDraw("no method has a learning curve")
    unit = rows[0].unit
    name = f"Sum rate ({unit})"
    if any(model.configuration["solver"]["goal"] != "sum-rate" for model in models.values()):
        name = "Objective, at the size of a sum rate"
    axes = canvas.panel(xlabel="Epoch", ylabel=name)
    wrap_labels(axes)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    styles = canvas.options.line_styles([row.series for row in rows])
    handles = []
    for index, model in models.items():
        bands = model.configuration["system"]["bands"]
        scale = 1 if unit == RATE else 1e6 / sum(Band(**band).width for band in bands)
        judged = np.flatnonzero(np.isfinite(model.validation_curve))
        axes.plot(scale * np.append(np.nan, model.learning_curve), **styles[index] | _TRAINING)
        handles += axes.plot(judged + 1, scale * model.validation_curve[judged], **styles[index])
    keys = [Line2D([], [], color="0.4", **pen) for pen in (_TRAINING, {"marker": "o"})]
    labels = [rows[index].label for index in models]
    if any(row.model and len(row.model.validation) for row in rows):
        handles += keys
        labels += ["Training channels", "Validation channels"]
    canvas.legend(handles, labels)


def _draw_parameters(rows: list[Shown], canvas: Canvas) -> None:
    """One panel for each kind of parameter, in which each method has one line."""
    panels: dict[tuple[str, str], list[tuple[int, Array]]] = {}  # by title and axis
    for index, row in enumerate(rows):
        for title, axis, values in _parameter_lines(row.model) if row.model else ():
            panels.setdefault((title, axis), []).append((index, values))
    if not panels:
        raise NothingToDraw("no method has learned any parameters")
    styles = canvas.options.line_styles([row.series for row in rows])
    height = 0.3 + 1.35 * math.ceil(len(panels) / 2)
    places = canvas.panels(len(panels), min(2, len(panels)), height)
    is_grid = len(panels) > 2 and places[0].get_position().y0 > places[2].get_position().y0
    axes_below = [*(axis for _, axis in list(panels)[2:]), "", ""]
    handles = {}
    for axes, ((title, axis), lines), below in zip(
        places, panels.items(), axes_below, strict=False
    ):
        axes.set(title=title, xlabel="" if is_grid and axis == below else axis)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        for index, values in lines:
            handles[index] = _plot(axes, values, index, _THIN | styles[index])
        everything = np.concatenate([values for _, values in lines])
        if everything.min() > 0 and everything.max() > 30 * everything.min():
            log_ticks(axes, "y")
    order = sorted(handles)
    canvas.legend([handles[index] for index in order], [rows[index].label for index in order])


def _parameter_lines(model: Model) -> Iterator[tuple[str, str, Array]]:
    """The title, the x axis and the values of each line."""
    solver = model.solver
    bands = model.configuration["system"]["bands"]
    sizes = []
    for name, values in solver.parameters.items():
        if name in _SWITCHES or not values.size:
            continue
        title = _TITLES.get(name, name.replace("_", " ").strip())
        if title.isascii():  # a Greek letter would become another symbol
            title = title.capitalize()
        if np.iscomplexobj(values):
            title = f"{title}, magnitude"
            values = np.abs(values)
        if values.shape[:2] != (solver.outer, solver.stages):
            if values.size <= _MOST_ENTRIES:
                yield title, "Entry", values.ravel()
            else:
                sizes.append(np.abs(values).ravel())
            continue
        lines = values.reshape(solver.outer * solver.stages, -1).T
        if name == "band_steps" and len(lines) == len(bands):
            for band, line in zip(bands, lines, strict=True):
                yield f"{title}, {gigahertz(band['frequency'])}", "Stage", line
        elif len(lines) > _MOST_LINES:
            yield f"{title}, RMS of {len(lines)}", "Stage", np.sqrt(np.mean(lines**2, axis=0))
        else:
            for entry, line in enumerate(lines, 1):
                yield f"{title}, entry {entry}" if len(lines) > 1 else title, "Stage", line
    if sizes:
        percentiles = np.percentile(np.concatenate(sizes), np.arange(1, 101))
        yield "Size of shared weights", "Percentile", percentiles


def _plot(axes: Axes, values: Array, row: int, style: LineStyle) -> object:
    """Over 1, 2, and so on. Each row's markers are staggered, so that none hides another."""
    every = max(1, len(values) // 6)
    return axes.plot(np.arange(len(values)) + 1, values, markevery=(row % every, every), **style)[0]


MODEL_FIGURES = {"learning": _draw_learning, "parameters": _draw_parameters}
