"""A sweep's rates: against its points, against evaluations, or against time."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from simband.experiments.files.sweep_file import SweepResult
from simband.report.statistics import mean_and_margin
from simband.report.style import RATE_AXIS, legend_below, line_style, log_ticks, new_figure

_LOG_RATIO = 25  # points that span more get a logarithmic axis


def draw_rates(result: SweepResult, plot: str, stem: Path) -> None:
    means, margins = mean_and_margin(result.rate)
    with new_figure(stem) as figure:
        axes = figure.add_subplot(ylabel=RATE_AXIS)
        positions = _point_axis(axes, result) if plot == "rate" else _cost_axis(axes, result, plot)
        is_curve = plot != "rate" or bool(result.vary)
        handles = []
        for index, (x, mean, margin) in enumerate(zip(positions, means, margins, strict=True)):
            style, order = line_style(index), np.argsort(x)
            x, mean, margin = x[order], mean[order], margin[order]
            if not (x > 0).any() and plot == "evaluations":  # costs nothing: a level, not a curve
                handles.append(axes.axhline(mean.mean(), **{**style, "marker": ""}))
            elif is_curve and len(x) > 1:
                handles += axes.plot(x, mean, **style)
                low, high = mean - margin, mean + margin
                axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
            else:
                handles += axes.plot(x, mean, **{**style, "linestyle": ""})
                axes.vlines(x, mean - margin, mean + margin, color=style["color"], linewidth=0.8)
        if not result.finished.all():
            axes.set_title(f"Unfinished: {result.finished.sum()} of {result.finished.size} points")
        legend_below(figure, handles, list(result.labels))


def _point_axis(axes: Axes, result: SweepResult) -> np.ndarray:
    methods, points = result.rate.shape[:2]
    axes.set_xlabel(result.axis)
    if result.points.dtype.kind not in "iuf":
        width = max(8, 56 // points)
        axes.set_xticks(range(points), [textwrap.fill(text, width) for text in result.point_labels])
        axes.set_xlim(-0.5, points - 0.5)
        side_by_side = (
            0 if result.vary else (np.arange(methods) - (methods - 1) / 2) * 0.6 / methods
        )
        return np.arange(points) + np.zeros((methods, 1)) + np.reshape(side_by_side, (-1, 1))
    lowest, highest = result.points.min(), result.points.max()
    if lowest > 0 and highest / lowest > _LOG_RATIO:
        log_ticks(axes, "x", result.points if points <= 10 else None)
    elif points <= 12:
        axes.set_xticks(result.points)
    return np.tile(result.points.astype(float), (methods, 1))


def _cost_axis(axes: Axes, result: SweepResult, plot: str) -> np.ndarray:
    if plot == "evaluations":
        axes.set_xlabel("Evaluations of rate and gradient, line searches included")
        costs = result.evaluations.mean(axis=-1)
    else:
        axes.set_xlabel("Processor time for each channel (ms)")
        costs = 1e3 * result.seconds.mean(axis=-1)
    if (costs > 0).any():
        log_ticks(axes, "x")
    return np.asarray(costs)
