"""A sweep's rates: against its points, against evaluations, or against time."""

import textwrap

import numpy as np
from matplotlib.axes import Axes

from simband.circuit.arrays import Array
from simband.files.sweep_file import SweepResult
from simband.report.statistics import mean_and_margin
from simband.report.style import RATE_AXIS, Sheet, legend_below, line_style, log_ticks, new_figure

_LOG_RATIO = 25  # points that span more get a logarithmic axis


def draw_rates(result: SweepResult, plot: str, sheet: Sheet) -> None:
    means, margins = mean_and_margin(result.rate)
    if plot == "rate" and len(result.points) == 1:
        _draw_ranking(result.labels, means[:, 0], margins[:, 0], sheet)
        return
    with new_figure(sheet) as figure:
        axes = figure.add_subplot(ylabel=RATE_AXIS)
        positions = _point_axis(axes, result) if plot == "rate" else _cost_axis(axes, result, plot)
        is_spread = axes.get_xscale() == "log" or not result.vary
        if plot == "rate" and is_spread and np.nanmax(means) > 10 * np.nanmin(means) > 0:
            log_ticks(axes, "y")  # or the largest point would flatten the others
        is_curve = plot != "rate" or bool(result.vary)
        is_numeric, handles = result.points.dtype.kind in "iuf", []
        for index, (x, mean, margin) in enumerate(zip(positions, means, margins, strict=True)):
            style, order = line_style(index), np.argsort(result.points if is_numeric else x)
            x, mean, margin = x[order], mean[order], margin[order]
            if plot != "rate" and not result.evaluations[index].any():  # a level, not a curve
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


def _draw_ranking(labels: tuple[str, ...], means: Array, margins: Array, sheet: Sheet) -> None:
    """A single point: one row for each method, the best on top."""
    order, rows = np.argsort(means), range(len(labels))
    with new_figure(sheet, 0.6 + 0.16 * len(labels)) as figure:
        axes = figure.add_subplot(xlabel=RATE_AXIS, ylim=(-0.6, len(labels) - 0.4))
        axes.errorbar(means[order], rows, xerr=margins[order], fmt="k.", capsize=2, elinewidth=0.8)
        axes.set_yticks(rows, [labels[index] for index in order])


def _point_axis(axes: Axes, result: SweepResult) -> Array:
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
    values = np.array(result.shown or result.points, float)
    lowest, highest = values.min(), values.max()
    if lowest > 0 and highest / lowest > _LOG_RATIO:
        log_ticks(axes, "x", values if points <= 10 else None)
    elif points <= 12:
        axes.set_xticks(values)
    return np.tile(values, (methods, 1))


def _cost_axis(axes: Axes, result: SweepResult, plot: str) -> Array:
    if plot == "evaluations":
        axes.set_xlabel("Evaluations of rate and gradient, line searches included")
        costs = result.evaluations.mean(axis=-1)
    else:
        axes.set_xlabel("Processor time for each channel (ms)")
        costs = 1e3 * result.seconds.mean(axis=-1)
    if (costs > 0).any():
        log_ticks(axes, "x")
    return np.asarray(costs)
