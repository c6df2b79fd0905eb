"""What training did: learning curves, and the learned parameters by stage."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from simband.circuit.band import gigahertz
from simband.report.style import Sheet, legend_below, line_style, log_ticks, new_figure
from simband.training.model import Model

_PANELS = {"step": "Step", "band_steps": "Step", "look_ahead": "Look-ahead"}


def draw_learning(models: dict[str, Model], sheet: Sheet) -> bool:
    """Returns whether there was anything to draw."""
    curves = {label: m.learning_curve for label, m in models.items() if len(m.learning_curve)}
    if not curves:
        return False
    with new_figure(sheet) as figure:
        axes = figure.add_subplot(xlabel="Epoch", ylabel="Training rate (Mbit/s)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        handles = []
        for label, curve in curves.items():
            style, every = line_style(list(models).index(label)), max(1, len(curve) // 10)
            handles += axes.plot(np.arange(1, len(curve) + 1), curve, markevery=every, **style)
        legend_below(figure, handles, list(curves))
    return True


def draw_parameters(models: dict[str, Model], sheet: Sheet) -> bool:
    """One panel for each kind of parameter. Returns whether there was anything to draw."""
    panels: dict[tuple[str, str], list[tuple[int, np.ndarray]]] = {}  # by title and axis
    for index, model in enumerate(models.values()):
        solver, bands = model.solver, model.configuration["system"]["bands"]
        for name, values in solver.parameters.items():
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
    with new_figure(sheet, 0.3 + 1.05 * rows) as figure:
        for number, ((title, axis), lines) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, min(2, len(panels)), number, title=title)
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            if number > len(panels) - 2 or axis != "Stage":
                axes.set_xlabel(axis)
            for index, values in lines:
                stages = np.arange(1, len(values) + 1)
                (handles[index],) = axes.plot(
                    stages, values, markersize=2, linewidth=0.7, **line_style(index)
                )
            everything = np.concatenate([values for _, values in lines])
            if everything.min() > 0 and everything.max() > 30 * everything.min():
                log_ticks(axes, "y")
        labels = list(models)
        legend_below(
            figure, [handles[i] for i in sorted(handles)], [labels[i] for i in sorted(handles)]
        )
    return True
