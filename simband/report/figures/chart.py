"""One pair of axes for a sweep's rows."""

import itertools
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from simband.arrays import Array
from simband.errors import warn
from simband.report.figures.canvas import Canvas, log_ticks, wrap_labels
from simband.report.figures.style import LineStyle
from simband.report.notes import doubtful_points
from simband.store.sweep_file import SweepResult

_LOG_RATIO = 25  # points that span more get a logarithmic axis
_MOST_MARKERS = 12
_RING: LineStyle = {"markersize": 9, "fillstyle": "none", "color": "#CC0000", "mew": 0.5}
_LETTER = np.array([0.016, 0.055])  # a small letter's width and height, as shares of the axes
_SIDES = ((1, 1), (1, -1), (-1, -1), (-1, 1), (0, 1), (1, 0), (0, -1), (-1, 0))  # the best first


class Chart:
    """Each row is drawn with its own style. A plot of one point is drawn at the index `point`."""

    def __init__(self, result: SweepResult, canvas: Canvas, point: int) -> None:
        self.result = result
        self.point = point
        self.axes = canvas.panel()
        self.rows = result.drawn_rows
        self.is_ordered = bool(result.vary) or result.has_numeric_points  # so lines join the points
        self.floor = -np.inf  # where intervals are cut off, as those of a rate are at 0
        self._handles: dict[int, object] = {}
        self.keys: dict[str, object] = {}  # what the legend shows after the rows
        self._styles = canvas.options.line_styles(result.curves)
        self._canvas = canvas
        self._faults = doubtful_points(result)

    @property
    def marker(self) -> Any:
        """That of the first row, for a key in the legend that shows how markers are filled."""
        return self._styles[self.rows[0]]["marker"] if self.rows else ""

    def finish(self) -> None:
        """Add the legend, and say so if the sweep is unfinished."""
        if not (done := self.result.finished).all():
            self.axes.set_title(f"Unfinished: {done.sum()} of {done.size} points")
        wrap_labels(self.axes)
        rows = sorted(self._handles)
        handles = [*(self._handles[row] for row in rows), *self.keys.values()]
        self._canvas.legend(handles, [*(self.result.labels[row] for row in rows), *self.keys])

    def make_logarithmic(self, which: str) -> None:
        """The axis "x" or "y", over the positive values that are drawn. The others are left out."""
        getters = (getattr(line, f"get_{which}data") for line in self.axes.lines)
        values = np.concatenate([[], *(np.asarray(get(), float) for get in getters)])
        positive = values[values > 0]
        if not len(positive):
            warn(f"{self.result.name}: no value is above 0, so the {which} axis stays linear")
            return
        log_ticks(self.axes, which)
        getattr(self.axes, f"set_{which}lim")(positive.min() / 1.5, positive.max() * 1.5)

    def level(self, row: int, value: float, **changes: Any) -> None:
        style: LineStyle = self._styles[row] | changes | {"marker": ""}
        self._handles.setdefault(row, self.axes.axhline(value, **style))

    def curve(
        self, row: int, x: Array, y: Array, margin: Array | None = None, **changes: Any
    ) -> None:
        style = self._styles[row] | changes
        if len(x) > _MOST_MARKERS:  # staggered, so that curves which coincide stay apart
            style["markevery"] = (0.15 * self.rows.index(row) / len(self.rows), 0.15)
        self._handles.setdefault(row, *self.axes.plot(x, y, **style))
        if margin is not None and self._canvas.options.bands:
            low, high = self._interval(y, margin)
            self.axes.fill_between(x, low, high, color=style["color"], alpha=0.15, lw=0)

    def marks(self, row: int, x: Array, y: Array, margin: Array, **changes: Any) -> None:
        """With no line to carry the colour, the markers are filled."""
        style: LineStyle = self._styles[row] | {"fillstyle": "full"} | changes | {"linestyle": ""}
        style["marker"] = {"+": "P", "x": "X"}.get(style["marker"], style["marker"])
        self._handles.setdefault(row, *self.axes.plot(x, y, **style))
        self.error_bars(row, x, y, margin)

    def error_bars(self, row: int, x: Array, y: Array, margin: Array) -> None:
        if self._canvas.options.bands:
            colour = self._styles[row]["color"]
            self.axes.vlines(x, *self._interval(y, margin), color=colour, lw=0.8)

    def _interval(self, y: Array, margin: Array) -> tuple[Array, Array]:
        return np.maximum(y - margin, self.floor), y + margin

    def ring(self, row: int, x: Array, y: Array, points: slice | list[int] = slice(None)) -> None:
        """Mark those of a row's `points`, which lie at x and y, whose numbers need a caution."""
        for (fault, where), marker in zip(self._faults.items(), "os", strict=True):
            if (marked := where[row, points]).any():
                (self.keys[fault],) = self.axes.plot(x[marked], y[marked], marker, **_RING)

    def over(self, positions: Array, means: Array, margins: Array, **changes: Any) -> None:
        """A method that is constant over the sweep is drawn as a horizontal line."""
        result = self.result
        for row in self.rows:
            order = np.argsort(result.points if result.has_numeric_points else positions[row])
            x, mean, margin = (each[row][order] for each in (positions, means, margins))
            if not self.is_ordered or len(x) == 1:
                self.marks(row, x, mean, margin, **changes)
            elif np.ptp(mean) == 0 and np.all(result.rate[row] == result.rate[row, 0]):
                self.level(row, mean[0], **changes)
            else:
                self.curve(row, x, mean, margin, **changes)
        for row in self.rows:
            self.ring(row, positions[row], means[row])

    def point_axis(self) -> Array:
        """Lay the points out along x. Returns their positions [method, point]."""
        result = self.result
        self.axes.set_xlabel(result.axis)
        if not result.has_numeric_points:
            return self._case_axis()
        values = np.array(result.shown or result.points, float)
        count = len(values)
        if values.min() > 0 and values.max() / values.min() > _LOG_RATIO:
            log_ticks(self.axes, "x", values if count <= 10 else None)
        elif 1 < count <= 12 and np.diff(np.sort(values)).min() >= np.ptp(values) / 11:
            self.axes.set_xticks(values, [f"{value:g}" for value in values])
        return np.tile(values, (len(result.methods), 1))

    def _case_axis(self) -> Array:
        count = len(self.result.points)
        wrapped = [textwrap.wrap(text, max(8, 56 // count)) for text in self.result.point_labels]
        # Matplotlib aligns labels well only if they have equally many lines.
        most = max(map(len, wrapped))
        labels = ["\n".join(lines + [" "] * (most - len(lines))) for lines in wrapped]
        self.axes.set_xticks(range(count), labels)
        self.axes.set_xlim(-0.5, count - 0.5)
        aside = np.zeros(len(self.result.methods))
        if not self.is_ordered:  # the rows stand side by side, between lines that part the cases
            aside[self.rows] = np.linspace(-0.4, 0.4, len(self.rows) + 2)[1:-1]
            self.axes.grid(False, axis="x")
            self.axes.tick_params("x", length=0)
            for border in np.arange(1, count) - 0.5:
                self.axes.axvline(border, color="0.8", linewidth=0.5, zorder=0)
        return np.arange(count) + aside[:, None]

    def name_points(self, xs: Array, ys: Array) -> None:
        """Write each point's name on the side where it covers no line and no other name."""
        if not 1 < xs.shape[1] <= _MOST_MARKERS:
            return
        self.keys[f"Beside each marker: {self.result.axis or 'its case'}"] = Line2D([], [], lw=0)
        self.axes.margins(0.12)
        corner, far_corner = np.transpose([self.axes.get_xlim(), self.axes.get_ylim()])
        spans = far_corner - corner
        places = (np.stack([xs, ys], axis=-1) - corner) / spans  # [row, point, xy], from 0 to 1
        steps = 20 if self.is_ordered else 1
        lines = np.linspace(places[self.rows, :-1], places[self.rows, 1:], steps).reshape(-1, 2)
        taken = np.concatenate([lines, places[self.rows, -1]])
        for row in self.rows:
            for names, place in self._gathered_names(places[row]):
                half = _LETTER * (max(map(len, names)), len(names)) / 2
                centres = place + np.array(_SIDES) * (half + 0.015)
                covered = (np.abs(taken - centres[:, None]) < half).all(axis=-1).sum(axis=-1)
                is_outside = (np.abs(centres - 0.5) + half > 0.5).any(axis=-1)
                centre = centres[np.where(is_outside, np.inf, covered).argmin()]
                x, y = corner + centre * spans
                pen = {"size": "small", "color": self._styles[row]["color"], "linespacing": 1}
                self.axes.text(x, y, "\n".join(names), pen, ha="center", va="center")
                grid = np.linspace(-half, half, 5).T
                taken = np.concatenate([taken, centre + list(itertools.product(*grid))])

    def _gathered_names(self, places: Array) -> Iterator[tuple[Array, Array]]:
        """Points of one row that coincide share a label."""
        left = np.asarray(np.isfinite(places).all(axis=-1))
        for index, place in enumerate(places):
            if left[index]:
                near = left & (np.abs(places - place).max(axis=-1) < 0.02)
                left &= ~near
                yield np.array(self.result.point_labels)[near], place
