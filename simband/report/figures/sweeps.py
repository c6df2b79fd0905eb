"""A sweep's figures, by the names that its `plots` may have."""

from collections.abc import Callable

import numpy as np

from simband.arrays import Array
from simband.errors import warn
from simband.files.results.sweep_file import SweepResult
from simband.report.figures.chart import MOST_MARKERS, Chart, new_chart, point_axis
from simband.report.figures.style import FigureFile, log_ticks, new_figure
from simband.report.passivity import LEGEND, not_passive
from simband.report.statistics import (
    rate_summary,
    reference_rows,
    share_summary,
    worst_user_summary,
)

_CROWDED = 0.05  # of the axes: a value this near to another would overprint it


def _sum_rate(result: SweepResult) -> str:
    return f"Sum rate ({result.rate_unit})"


def _worst_rate(result: SweepResult) -> str:
    return f"Worst user's rate ({result.rate_unit})"


def _draw_rate(result: SweepResult, file: FigureFile) -> None:
    _draw_by_point(result, file, _sum_rate(result), *rate_summary(result))


def _draw_worst_user(result: SweepResult, file: FigureFile) -> None:
    _draw_by_point(result, file, _worst_rate(result), *worst_user_summary(result))


def _draw_gain(result: SweepResult, file: FigureFile) -> None:
    (shares, margins), rows = share_summary(result), reference_rows(result)
    other = result.labels[rows[0]]
    if len(set(rows)) > 1:  # each line has its own, so the value is left out
        other = other.rpartition(" = ")[0].rpartition(", ")[0]
    with new_chart(result, file, ylabel=f"Gain over {other} (%)") as chart:
        positions = point_axis(chart)
        chart.rows = [row for row in chart.rows if row not in rows]
        for row in set(rows):
            chart.level(row, 0)
        chart.over(positions, 100 * (shares - 1), 100 * margins, bool(result.vary))


def _draw_by_point(
    result: SweepResult, file: FigureFile, name: str, means: Array, margins: Array
) -> None:
    if len(result.points) == 1:
        _draw_ranking(result, file, name, means[:, 0], margins[:, 0])
        return
    with new_chart(result, file, ylabel=name) as chart:
        positions, shown = point_axis(chart), means[chart.rows]
        is_spread = chart.axes.get_xscale() == "log" or not result.vary
        if (
            is_spread
            and shown.size
            and np.fmax.reduce(shown, None) > 10 * np.fmin.reduce(shown, None) > 0
        ):
            log_ticks(chart.axes, "y")  # or the largest point would flatten the others
        chart.over(positions, means, margins, bool(result.vary))


def _draw_ranking(
    result: SweepResult, file: FigureFile, name: str, means: Array, margins: Array
) -> None:
    """A single point: one row for each method, the best on top."""
    order, rows = np.argsort(means), range(len(means))
    with new_figure(file, 0.6 + 0.16 * len(means)) as figure:
        axes = figure.add_subplot(xlabel=name, ylim=(-0.6, len(means) - 0.4))
        errors = margins[order] if file.options.bands else None
        axes.errorbar(means[order], rows, xerr=errors, fmt="k.", capsize=2, elinewidth=0.8)
        notes = np.where(not_passive(result)[:, 0], f" ({LEGEND.lower()})", "")
        axes.set_yticks(rows, [result.labels[index] + notes[index] for index in order])


def _draw_evaluations(result: SweepResult, file: FigureFile) -> None:
    name = "Evaluations of rate and gradient, line searches included"
    _draw_by_cost(result, file, name, result.evaluations.mean(axis=-1))


def _draw_time(result: SweepResult, file: FigureFile) -> None:
    name = "Processor time for each channel (ms)"
    _draw_by_cost(result, file, name, 1e3 * result.seconds.mean(axis=-1))


def _draw_by_cost(result: SweepResult, file: FigureFile, name: str, costs: Array) -> None:
    means, margins = rate_summary(result)
    with new_chart(result, file, xlabel=name, ylabel=_sum_rate(result)) as chart:
        if (costs > 0).any():
            log_ticks(chart.axes, "x")
        for row in list(chart.rows):
            if not result.evaluations[row].any() and np.ptp(means[row]) == 0:
                chart.rows.remove(row)
                chart.level(row, means[row, 0])
            elif (costs[row] == 0).any():
                warn(f"{file.stem}: points of {result.labels[row]} that cost nothing are left out")
        chart.over(np.where(costs > 0, costs, np.nan), means, margins, is_curve=True)


def _draw_fairness(result: SweepResult, file: FigureFile) -> None:
    (means, margins), (worst, _) = rate_summary(result), worst_user_summary(result)
    with new_chart(result, file, xlabel=_worst_rate(result), ylabel=_sum_rate(result)) as chart:
        for row in chart.rows:
            chart.marks(row, worst[row], means[row], margins[row])
            chart.ring_points(row, worst[row], means[row])
            if result.vary:
                chart.curve(row, worst[row], means[row])
        if 1 < len(result.points) <= MOST_MARKERS:
            chart.axes.margins(0.08)
            chart.axes.set_title(f"Beside the markers: {result.axis}" if result.axis else "")
            _number_points(chart, worst, means)


def _number_points(chart: Chart, xs: Array, ys: Array) -> None:
    spans = np.ptp([chart.axes.get_xlim(), chart.axes.get_ylim()], axis=1)
    taken: list[Array] = []
    for row in chart.rows:
        for text, x, y in zip(chart.result.point_labels, xs[row], ys[row], strict=True):
            place = np.array([x, y]) / spans
            is_free = all(np.abs(place - other).max() > _CROWDED for other in taken)
            if is_free and np.isfinite(place).all():
                chart.axes.annotate(text, (x, y), (5, -6), textcoords="offset points", size="small")
                taken.append(place)


def _draw_cdf(result: SweepResult, file: FigureFile) -> None:
    labels = {"xlabel": _sum_rate(result), "ylabel": "CDF over the channels"}
    with new_chart(result, file, **labels, title=_last_point(result)) as chart:
        for row in chart.rows:
            rates = np.sort(result.in_unit(result.rate)[row, -1])
            shares = np.arange(len(rates) + 1) / len(rates)
            chart.curve(row, np.append(rates[0], rates), shares, drawstyle="steps-post")


def _draw_convergence(result: SweepResult, file: FigureFile) -> None:
    assert result.convergence is not None
    labels = {"xlabel": "Evaluations", "ylabel": _sum_rate(result)}
    with new_chart(result, file, **labels, title=_last_point(result)) as chart:
        for row in chart.rows:
            rates = result.in_unit(result.convergence)[row, -1]
            if len(rates := rates[np.isfinite(rates)]) == 1:
                chart.level(row, rates[0])
            else:
                chart.curve(row, np.arange(len(rates)), rates)
        chart.axes.set_xlim(left=0)
        chart.axes.locator_params("x", integer=True)


def _last_point(result: SweepResult) -> str:
    return (
        f"{result.axis}: {result.point_labels[-1]}".lstrip(": ") if len(result.points) > 1 else ""
    )


SWEEP_FIGURES: dict[str, Callable[[SweepResult, FigureFile], None]] = {
    "rate": _draw_rate,
    "worst-user": _draw_worst_user,
    "gain": _draw_gain,
    "evaluations": _draw_evaluations,
    "time": _draw_time,
    "fairness": _draw_fairness,
    "cdf": _draw_cdf,
    "convergence": _draw_convergence,
}
