"""One pair of axes for a sweep's rows."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simband.arrays import Array
from simband.files.results.sweep_file import SweepResult
from simband.report.figures.line_styles import LineStyle, line_styles_for
from simband.report.figures.style import FigureFile, add_legend, log_ticks, new_figure
from simband.report.notes import NOT_PASSIVE, not_passive

_LOG_RATIO = 25  # points that span more get a logarithmic axis
MOST_MARKERS = 12
RING: LineStyle = {
    "marker": "o",
    "markersize": 9,
    "fillstyle": "none",
    "color": "#CC0000",
    "ls": "",
    "mew": 0.5,
}


class Chart:
    """Each row is drawn with its own style."""

    def __init__(self, result: SweepResult, axes: Axes, bands: bool) -> None:
        curves = [result.curve(row) for row in range(len(result.methods))]
        self.result, self.axes, self._bands, self._styles = (
            result,
            axes,
            bands,
            line_styles_for(curves),
        )
        self.rows = [row for row, curve in enumerate(curves) if curve.drawn]
        self.floor = -np.inf  # where intervals are cut off, as those of a rate are at 0
        self.handles: dict[int, object] = {}
        self.ring: Line2D | None = None  # one of the rings around points that are not passive

    def ring_points(self, row: int, x: Array, y: Array) -> None:
        if (marked := not_passive(self.result)[row]).any():
            (self.ring,) = self.axes.plot(x[marked], y[marked], **RING)

    def level(self, row: int, value: float) -> None:
        self.handles[row] = self.axes.axhline(value, **{**self._styles[row], "marker": ""})

    def curve(
        self, row: int, x: Array, y: Array, margin: Array | None = None, **changes: Any
    ) -> None:
        style = {**self._styles[row], **changes}
        if len(x) > MOST_MARKERS:  # staggered, so that curves which coincide stay apart
            style["markevery"] = (0.15 * self.rows.index(row) / len(self.rows), 0.15)
        (self.handles[row],) = self.axes.plot(x, y, **style)
        if margin is not None and self._bands:
            self.axes.fill_between(
                x, *self._interval(y, margin), color=style["color"], alpha=0.15, lw=0
            )

    def marks(self, row: int, x: Array, y: Array, margin: Array) -> None:
        (self.handles[row],) = self.axes.plot(x, y, **{**self._styles[row], "linestyle": ""})
        if self._bands:
            self.axes.vlines(
                x, *self._interval(y, margin), color=self._styles[row]["color"], lw=0.8
            )

    def _interval(self, y: Array, margin: Array) -> tuple[Array, Array]:
        return np.maximum(y - margin, self.floor), y + margin

    def over(self, positions: Array, means: Array, margins: Array, is_curve: bool) -> None:
        """A method that is constant over the sweep is drawn as a horizontal line."""
        result = self.result
        for row in self.rows:
            order = np.argsort(
                result.points if result.points.dtype.kind in "iuf" else positions[row]
            )
            x, mean, margin = positions[row][order], means[row][order], margins[row][order]
            if not (is_curve and len(x) > 1):
                self.marks(row, x, mean, margin)
            elif np.ptp(mean) == 0 and np.all(result.rate[row] == result.rate[row, 0]):
                self.level(row, mean[0])
            else:
                self.curve(row, x, mean, margin)
        for row in self.rows:
            self.ring_points(row, positions[row], means[row])


@contextmanager
def new_chart(result: SweepResult, file: FigureFile, **labels: str) -> Iterator[Chart]:
    with new_figure(file) as figure:
        chart = Chart(result, figure.add_subplot(**labels), file.options.bands)
        yield chart
        if not result.finished.all():
            done = result.finished
            chart.axes.set_title(f"Unfinished: {done.sum()} of {done.size} points")
        rows = sorted(chart.handles)
        handles, names = [chart.handles[r] for r in rows], [result.labels[r] for r in rows]
        if chart.ring:
            handles, names = [*handles, chart.ring], [*names, NOT_PASSIVE]
        add_legend(figure, handles, names, file.options)


def point_axis(chart: Chart) -> Array:
    axes, result = chart.axes, chart.result
    methods, points = result.rate.shape[:2]
    axes.set_xlabel(result.axis)
    if result.points.dtype.kind not in "iuf":
        width = max(8, 56 // points)
        axes.set_xticks(range(points), [textwrap.fill(text, width) for text in result.point_labels])
        axes.set_xlim(-0.5, points - 0.5)
        aside = np.zeros(methods) if result.vary else np.arange(methods) - (methods - 1) / 2
        return np.arange(points) + aside[:, None] * 0.6 / methods
    values = np.array(result.shown or result.points, float)
    lowest, highest = values.min(), values.max()
    if lowest > 0 and highest / lowest > _LOG_RATIO:
        log_ticks(axes, "x", values if points <= 10 else None)
    elif 1 < points <= 12 and np.diff(np.sort(values)).min() >= (highest - lowest) / 11:
        axes.set_xticks(values)
    return np.tile(values, (methods, 1))
