"""A measure over a sweep's points and its lines, with a panel for each method."""

import math

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from simband.errors import warn
from simband.report.figures.canvas import Canvas, NothingToDraw
from simband.report.notes import doubtful_points
from simband.report.statistics import summary
from simband.store.sweep_file import SweepResult

_MOST_LABELS = 8  # along an axis, and for numbers in the cells


def draw_heatmap(result: SweepResult, canvas: Canvas) -> None:
    """All panels share one scale of colours. A baseline that has no lines is left out."""
    by_method: dict[str, list[int]] = {}
    for row in result.drawn_rows:
        if result.curves[row].line is not None:
            by_method.setdefault(result.curves[row].family, []).append(row)
    measure = result.heatmap_measure or result.measures[0]
    if not by_method or result.known_measures[measure].array not in result.measurable:
        raise NothingToDraw(f"a heatmap needs a sweep with 'lines', and its {measure}")
    for row in result.drawn_rows:
        if result.curves[row].line is None:
            warn(
                f"{result.name}: '{result.labels[row]}' has no lines, so the heatmap leaves it out"
            )
    means = np.ma.masked_invalid(summary(result, measure)[0])
    shown = means[np.concatenate(list(by_method.values()))]
    scale = Normalize(shown.min(), shown.max())
    if "heatmap" in result.log_axes and (shown > 0).any():
        scale = LogNorm(shown[shown > 0].min(), shown.max())
    is_doubtful = np.any(list(doubtful_points(result).values()), axis=0)

    count = len(by_method)
    panels = canvas.panels(count, 1, 0.6 + (1.8 if count == 1 else 1.3) * count)
    for axes, rows in zip(panels, by_method.values(), strict=True):
        # A row's label is "method, key = value".
        names, _, values = zip(*(result.labels[row].rpartition(" = ") for row in rows), strict=True)
        method, _, key = names[0].rpartition(", ")
        image = axes.imshow(means[rows], norm=scale, origin="lower", aspect="auto")
        axes.set(title=method, xlabel=result.axis, ylabel=key[:1].upper() + key[1:])
        axes.grid(False)
        for axis, labels in (axes.xaxis, result.point_labels), (axes.yaxis, values):
            every = math.ceil(len(labels) / _MOST_LABELS)
            axis.set_ticks(range(0, len(labels), every), labels[::every])
        for (line, point), mean in np.ma.ndenumerate(means[rows]):
            number = f"{mean:.3g}" if max(means[rows].shape) <= _MOST_LABELS else ""
            mark = "!" if is_doubtful[rows[line], point] else ""
            colour = "black" if np.ma.filled(scale(mean), 1) > 0.5 else "white"
            axes.text(
                point, line, number + mark, color=colour, size="small", ha="center", va="center"
            )
    canvas.figure.colorbar(image, ax=panels, label=result.name_of(measure))
