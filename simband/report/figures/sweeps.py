"""A sweep's figures, by the names that its `plots` may have."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.lines import Line2D

from simband.arrays import Array
from simband.circuit.band import gigahertz
from simband.errors import warn
from simband.files.results.schema import PLOTS_OF_ONE_POINT
from simband.files.results.sweep_file import SweepResult
from simband.objective.measures import MEASURES
from simband.report.figures.canvas import Canvas, NothingToDraw, log_ticks
from simband.report.figures.chart import new_chart
from simband.report.figures.models import MODEL_FIGURES, models_at
from simband.report.figures.style import DASHES, LineStyle
from simband.report.notes import doubtful_points
from simband.report.statistics import mean_and_margin, reference_rows, share_summary, summary

_FILLS = ("none", "full", "left", "bottom", "right", "top")  # of each band's markers


def planned_figures(result: SweepResult) -> dict[str, tuple[str, int]]:
    """Each figure's plot and point, by the ending of its file's name."""
    figures = {}
    for plot in result.plots:
        if plot not in result.plot_points:
            figures[plot] = plot, -1
        for point in result.plot_points.get(plot, ()):
            words = re.sub(r"[^\w.+-]+", "_", result.point_labels[point])[:40]
            name = f"{plot}-at-{words}"
            if name.lower() in map(str.lower, figures):
                name += f"-{point + 1}"
            figures[name] = plot, point
    return figures


def draw_sweep(result: SweepResult, plot: str, point: int, folder: Path, canvas: Canvas) -> None:
    """`point` is the index at which a plot of one point is drawn, and `folder` has the models."""
    if plot in result.known_measures:
        _needed(result, result.known_measures[plot].array)
        _draw_measure(result, canvas, plot)
    elif plot in MODEL_FIGURES:
        MODEL_FIGURES[plot](models_at(result, point, folder), canvas)
    elif plot in PLOTS_OF_ONE_POINT:
        _OF_ONE_POINT[plot](result, canvas, point)
    else:
        _OF_ALL_POINTS[plot](result, canvas)


def _needed(result: SweepResult, name: str) -> Array:
    if name not in result.arrays:
        raise NothingToDraw(
            f"the result has no {name}, as its settings or its older format leave that out"
        )
    return result.arrays[name]


def _counted_rates(result: SweepResult, name: str) -> Array:
    """[method, point, sample, user or band], with 0 where a target misses its required gain."""
    is_outage = result.arrays.get("feasible", np.ones(1)) == 0
    return result.in_unit(_needed(result, name) * ~is_outage[..., None])


def _draw_measure(result: SweepResult, canvas: Canvas, measure: str) -> None:
    means, margins = summary(result, measure)
    if len(result.points) == 1:
        _draw_ranking(result, canvas, result.name_of(measure), means[:, 0], margins[:, 0])
        return
    with new_chart(result, canvas, ylabel=result.name_of(measure)) as chart:
        positions = chart.point_axis()
        if measure in MEASURES and MEASURES[measure].unit not in ("", "dBi"):
            chart.floor = 0
        shown = means[chart.rows][np.isfinite(means[chart.rows])]
        is_spread = chart.axes.get_xscale() == "log" or not chart.is_ordered
        if is_spread and shown.size and shown.max() > 10 * shown.min() > 0:
            log_ticks(chart.axes, "y")  # or the largest point would flatten the others
        chart.over(positions, means, margins)


def _draw_ranking(
    result: SweepResult, canvas: Canvas, name: str, means: Array, margins: Array
) -> None:
    """A single point: a line for each method, grouped by budget, with each group's best on top."""
    rows = [row for row, curve in enumerate(result.curves) if curve.drawn]
    budgets = (result.setting("solver.stages") * result.setting("solver.outer"))[:, 0]
    evaluations = result.arrays["evaluations"][:, 0].mean(axis=-1)
    budgets[evaluations == 0] = 0
    lines: list[int | str] = []  # from the bottom: rows, and the heading of each group
    for budget in sorted(set(budgets[rows])):
        lines += sorted((row for row in rows if budgets[row] == budget), key=means.__getitem__)
        if len(set(budgets[rows]) - {0}) > 1:
            lines.append(f"Budget of {budget:,} steps" if budget else "No search")
    axes = canvas.panel(0.6 + 0.16 * len(lines), xlabel=name, ylim=(-0.6, len(lines) - 0.4))
    styles = canvas.options.line_styles(result.curves)
    faults = doubtful_points(result)
    labels = {}
    for height, line in enumerate(lines):
        if isinstance(line, str):
            axes.axhspan(height - 0.5, height + 0.5, color="0.92", linewidth=0, zorder=2)
            axes.text(0.02, height, line, transform=axes.get_yaxis_transform(), va="center")
            continue
        margin = margins[line] if canvas.options.bands else None
        style: LineStyle = styles[line] | {"linestyle": "", "fillstyle": "full"}
        axes.errorbar(means[line], height, xerr=margin, elinewidth=0.8, **style)
        notes = [f"({fault.lower()})" for fault, where in faults.items() if where[line, 0]]
        if len(lines) > len(rows) and evaluations[line] > 1.1 * budgets[line]:
            notes.append(f"({evaluations[line]:.0f} evaluations)")
        labels[height] = " ".join([result.labels[line], *notes])
    axes.set_yticks(list(labels), list(labels.values()))


def _draw_gain(result: SweepResult, canvas: Canvas) -> None:
    shares, margins = share_summary(result)
    rows = reference_rows(result)
    other = result.labels[rows[0]]
    if len(set(rows)) > 1:  # each line has its own, so the value is left out
        other = other.rpartition(" = ")[0].rpartition(", ")[0]
    with new_chart(result, canvas, ylabel=f"Gain over {other} (%)") as chart:
        chart.rows = [row for row in chart.rows if row not in rows]
        positions = chart.point_axis()
        for row in set(rows):
            chart.level(row, 0)
        chart.over(positions, 100 * (shares - 1), 100 * margins)


def _draw_band_rates(result: SweepResult, canvas: Canvas) -> None:
    """The method sets the colour and the marker, and the band the dashes and the marker's fill."""
    rates = _counted_rates(result, "band_rates")
    by_band: dict[str, Array] = {}
    # Methods may have different bands, so a band is known by its carrier, unless that is varied.
    is_varied = any(key.endswith("frequency") and "bands" in key for key in result.vary)
    for entry, bands in np.ndenumerate(result.setting("system.bands")):
        for index, band in enumerate(bands):
            name = f"Band {index + 1}" if is_varied else gigahertz(band["frequency"])
            samples = by_band.setdefault(name, np.full(result.rate.shape, np.nan))
            samples[entry] = rates[entry][:, index]
    with new_chart(result, canvas, ylabel=f"A band's rate ({result.rate_unit})") as chart:
        chart.floor = 0
        positions = chart.point_axis()
        for index, (name, samples) in enumerate(by_band.items()):
            pen: LineStyle = {
                "linestyle": DASHES[index % len(DASHES)],
                "fillstyle": _FILLS[index % len(_FILLS)],
            }
            means, margins = mean_and_margin(samples, result.repeats)
            chart.over(positions, means, margins, **pen)
            chart.keys[name] = Line2D([], [], color="0.4", marker="o", **pen)


def _draw_evaluations(result: SweepResult, canvas: Canvas) -> None:
    name = "Evaluations of rate and gradient, line searches included"
    _draw_by_cost(result, canvas, name, result.arrays["evaluations"].mean(axis=-1))


def _draw_time(result: SweepResult, canvas: Canvas) -> None:
    name = "Processor time for each channel (ms)"
    _draw_by_cost(result, canvas, name, 1e3 * result.arrays["seconds"].mean(axis=-1))


def _draw_by_cost(result: SweepResult, canvas: Canvas, name: str, costs: Array) -> None:
    means, margins = summary(result)
    with new_chart(result, canvas, xlabel=name, ylabel=result.name_of("rate")) as chart:
        chart.is_ordered = True
        if (costs > 0).any():
            log_ticks(chart.axes, "x")
        for row in list(chart.rows):
            if not result.arrays["evaluations"][row].any() and np.ptp(means[row]) == 0:
                chart.rows.remove(row)
                chart.level(row, means[row, 0])
            elif (costs[row] == 0).any():
                warn(
                    f"{result.name}: points of {result.labels[row]} that cost nothing are left out"
                )
        chart.over(np.where(costs > 0, costs, np.nan), means, margins)


def _draw_fairness(result: SweepResult, canvas: Canvas) -> None:
    _needed(result, "user_rates")
    labels = {"xlabel": result.name_of("worst-user"), "ylabel": result.name_of("rate")}
    _draw_trade_off(result, canvas, result.samples("worst-user"), result.samples("rate"), **labels)


def _draw_rate_region(result: SweepResult, canvas: Canvas) -> None:
    rates = _counted_rates(result, "user_rates")
    if rates.shape[-1] != 2:
        raise NothingToDraw(f"a rate region shows two users, and there are {rates.shape[-1]}")
    first, second = (f"Rate of user {user} ({result.rate_unit})" for user in (1, 2))
    _draw_trade_off(result, canvas, rates[..., 0], rates[..., 1], xlabel=first, ylabel=second)


def _draw_trade_off(
    result: SweepResult, canvas: Canvas, across: Array, upwards: Array, **labels: str
) -> None:
    """The means of two measures [method, point, sample] against each other."""
    xs = across.mean(axis=-1)
    ys, margins = mean_and_margin(upwards, result.repeats)
    with new_chart(result, canvas, **labels) as chart:
        chart.floor = 0
        for row in chart.rows:
            if chart.is_ordered:
                chart.curve(row, xs[row], ys[row])
            else:
                chart.curve(row, xs[row], ys[row], linestyle="")
            chart.error_bars(row, xs[row], ys[row], margins[row])
            chart.ring(row, xs[row], ys[row])
        chart.name_points(xs, ys)


def _draw_cdf(result: SweepResult, canvas: Canvas, point: int) -> None:
    _draw_distribution(result, canvas, point, result.samples("rate"), result.name_of("rate"))


def _draw_user_cdf(result: SweepResult, canvas: Canvas, point: int) -> None:
    name = f"A user's rate ({result.rate_unit})"
    _draw_distribution(result, canvas, point, _counted_rates(result, "user_rates"), name)


def _draw_distribution(
    result: SweepResult, canvas: Canvas, point: int, rates: Array, name: str
) -> None:
    """Of `rates` [method, point, ...]."""
    with new_chart(result, canvas, xlabel=name, ylabel="CDF") as chart:
        for row in chart.rows:
            rising = np.sort(rates[row, point][np.isfinite(rates[row, point])])
            if len(rising):
                shares = np.arange(len(rising) + 1) / len(rising)
                chart.curve(row, np.append(rising[0], rising), shares, drawstyle="steps-post")
                chart.ring(row, rising[:1], shares[:1], [point])


def _draw_convergence(result: SweepResult, canvas: Canvas, point: int) -> None:
    if result.convergence is None:
        raise NothingToDraw("convergence is recorded only if it is among the sweep's 'plots'")
    name = result.name_of("rate")
    if result.goals != {"sum-rate"}:
        name = "Objective, at the size of a sum rate"
    with new_chart(result, canvas, xlabel="Evaluations", ylabel=name) as chart:
        for row in chart.rows:
            rates = result.in_unit(result.convergence)[row, point]
            rates = rates[np.isfinite(rates)]
            evaluations = np.arange(len(rates))
            if len(rates) == 1:
                chart.level(row, rates[0])
            elif len(rates):
                chart.curve(row, evaluations, rates)
                chart.ring(row, evaluations[-1:], rates[-1:], [point])
        chart.axes.set_xlim(left=0)
        chart.axes.locator_params("x", integer=True)


_OF_ALL_POINTS: dict[str, Callable[[SweepResult, Canvas], None]] = {
    "gain": _draw_gain,
    "band-rates": _draw_band_rates,
    "evaluations": _draw_evaluations,
    "time": _draw_time,
    "fairness": _draw_fairness,
    "rate-region": _draw_rate_region,
}
_OF_ONE_POINT: dict[str, Callable[[SweepResult, Canvas, int], None]] = {
    "cdf": _draw_cdf,
    "user-cdf": _draw_user_cdf,
    "convergence": _draw_convergence,
}
