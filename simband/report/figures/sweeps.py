"""A sweep's figures, by the names that its `plots` may have."""

import re
from pathlib import Path

import numpy as np
from matplotlib.lines import Line2D

from simband.arrays import Array
from simband.circuit.band import gigahertz
from simband.errors import warn
from simband.objective.measures import MEASURES
from simband.report.costs import costs_of
from simband.report.figures.canvas import Canvas, NothingToDraw, log_ticks, wrap_labels
from simband.report.figures.chart import Chart
from simband.report.figures.heatmap import draw_heatmap
from simband.report.figures.models import MODEL_FIGURES, models_at
from simband.report.figures.style import DASHES, LineStyle
from simband.report.notes import doubtful_points
from simband.report.statistics import reference_rows, share_summary, summary, summary_of
from simband.store.schema import COST_PLOTS
from simband.store.sweep_file import SweepResult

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
    if plot in MODEL_FIGURES:
        MODEL_FIGURES[plot](models_at(result, point, folder), canvas)
        return
    if plot == "heatmap":
        draw_heatmap(result, canvas)
        return
    if plot in result.known_measures:
        _needed(result, result.known_measures[plot].array)
    if len(result.points) == 1 and (ranked := _ranked_values(result, plot)):
        _draw_ranking(result, plot, *ranked, canvas)
        return
    chart = Chart(result, canvas, point)
    if plot in result.known_measures:
        _draw_measure(result, chart, plot)
    elif plot in COST_PLOTS:
        _draw_cost(result, chart, plot)
    else:
        _CHARTS[plot](result, chart)
    for which in result.log_axes.get(plot, ""):
        chart.make_logarithmic(which)
    chart.finish()


def _needed(result: SweepResult, name: str) -> Array:
    if name not in result.measurable:
        raise NothingToDraw(
            f"the result has no {name}, as its settings or its older format leave that out"
        )
    return result.measurable[name]


def _counted_rates(result: SweepResult, name: str) -> Array:
    """[method, point, sample, user or band], with 0 where a target misses its required gain."""
    return result.in_unit(_needed(result, name) * ~result.is_outage[..., None])


def _draw_measure(result: SweepResult, chart: Chart, measure: str) -> None:
    means, margins = summary(result, measure)
    chart.axes.set(ylabel=result.name_of(measure))
    positions = chart.point_axis()
    if measure in MEASURES and MEASURES[measure].unit not in ("", "dBi"):
        chart.floor = 0
    shown = means[chart.rows][np.isfinite(means[chart.rows])]
    is_spread = chart.axes.get_xscale() == "log" or not chart.is_ordered
    if is_spread and shown.size and shown.max() > 10 * shown.min() > 0:
        log_ticks(chart.axes, "y")  # or the largest point would flatten the others
    chart.over(positions, means, margins)


def _draw_cost(result: SweepResult, chart: Chart, name: str) -> None:
    if not (cost := costs_of(result).get(name)):
        raise NothingToDraw(f"the result's older format has no {name}")
    chart.axes.set(ylabel=cost.label)
    chart.rows = [row for row in chart.rows if np.nan_to_num(cost.values[row]).any()]
    if not chart.rows:
        raise NothingToDraw(f"no method has a {name}")
    chart.over(chart.point_axis(), cost.values, np.zeros(cost.values.shape))
    if np.nanmax(cost.values) > 10 * np.nanmin(cost.values[chart.rows]) > 0:
        log_ticks(chart.axes, "y")


def _ranked_values(result: SweepResult, plot: str) -> tuple[str, Array, Array] | None:
    """The label, the means and the margins [method, point], if the plot has one number a method."""
    if plot in result.known_measures:
        return result.name_of(plot), *summary(result, plot)
    if plot in COST_PLOTS and (cost := costs_of(result).get(plot)):
        return cost.label, cost.values, np.zeros(cost.values.shape)
    if plot == "gain" and len(rows := set(reference_rows(result))) == 1:
        shares, margins = share_summary(result)
        return f"Gain over {result.labels[rows.pop()]} (%)", 100 * (shares - 1), 100 * margins
    return None


def _draw_ranking(
    result: SweepResult, plot: str, label: str, means: Array, margins: Array, canvas: Canvas
) -> None:
    """A single point: a line for each method, grouped by budget, with each group's best on top."""
    rows = result.drawn_rows
    means = means[:, 0]
    margins = margins[:, 0]
    budgets = (result.setting("solver.stages") * result.setting("solver.outer"))[:, 0]
    evaluations = result.mean_of("evaluations")[:, 0]
    budgets[evaluations == 0] = 0
    lines: list[int | str] = []  # from the bottom: rows, and the heading of each group
    for budget in sorted(set(budgets[rows])):
        lines += sorted((row for row in rows if budgets[row] == budget), key=means.__getitem__)
        if len(set(budgets[rows]) - {0}) > 1:
            lines.append(f"Budget of {budget:,} steps" if budget else "No search")
    axes = canvas.panel(0.6 + 0.16 * len(lines), ylim=(-0.6, len(lines) - 0.4))
    axes.set_xlabel(label)
    wrap_labels(axes)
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
    if plot in result.log_axes:  # it lies along x here
        log_ticks(axes, "x")


def _draw_gain(result: SweepResult, chart: Chart) -> None:
    shares, margins = share_summary(result)
    rows = reference_rows(result)
    other = result.labels[rows[0]]
    if len(set(rows)) > 1:  # each line has its own, so the value is left out
        other = other.rpartition(" = ")[0].rpartition(", ")[0]
    chart.axes.set(ylabel=f"Gain over {other} (%)")
    chart.rows = [row for row in chart.rows if row not in rows]
    positions = chart.point_axis()
    for row in set(rows):
        chart.level(row, 0)
    chart.over(positions, 100 * (shares - 1), 100 * margins)


def _draw_band_rates(result: SweepResult, chart: Chart) -> None:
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
    chart.axes.set(ylabel=f"A band's rate ({result.rate_unit})")
    chart.floor = 0
    positions = chart.point_axis()
    for index, (name, samples) in enumerate(by_band.items()):
        pen: LineStyle = {
            "linestyle": DASHES[index % len(DASHES)],
            "fillstyle": _FILLS[index % len(_FILLS)],
        }
        means, margins = summary_of(result, samples)
        chart.over(positions, means, margins, **pen)
        chart.keys[name] = Line2D([], [], color="0.4", marker=chart.marker, **pen)


def _draw_evaluations(result: SweepResult, chart: Chart) -> None:
    name = "Evaluations of rate and gradient, line searches included"
    _draw_by_cost(result, chart, name, result.mean_of("evaluations"))


def _draw_time(result: SweepResult, chart: Chart) -> None:
    if latency := costs_of(result).get("latency"):
        _draw_by_cost(result, chart, "Latency of one channel alone (ms)", latency.values)
    else:
        name = "Time for each channel, in batches (ms)"
        _draw_by_cost(result, chart, name, 1e3 * result.mean_of("seconds"))


def _draw_by_cost(result: SweepResult, chart: Chart, name: str, costs: Array) -> None:
    means, margins = summary(result)
    chart.axes.set(xlabel=name, ylabel=result.name_of("rate"))
    chart.is_ordered = True
    if (costs > 0).any():
        log_ticks(chart.axes, "x")
    for row in list(chart.rows):
        if not result.arrays["evaluations"][row].any() and np.ptp(means[row]) == 0:
            chart.rows.remove(row)
            chart.level(row, means[row, 0])
        elif (costs[row] == 0).any():
            warn(f"{result.name}: points of {result.labels[row]} that cost nothing are left out")
    chart.over(np.where(costs > 0, costs, np.nan), means, margins)


def _draw_fairness(result: SweepResult, chart: Chart) -> None:
    _needed(result, "user_rates")
    chart.axes.set(xlabel=result.name_of("worst-user"), ylabel=result.name_of("rate"))
    _draw_trade_off(result, chart, result.samples("worst-user"), result.samples("rate"))


def _draw_rate_region(result: SweepResult, chart: Chart) -> None:
    rates = _counted_rates(result, "user_rates")
    if rates.shape[-1] != 2:
        raise NothingToDraw(f"a rate region shows two users, and there are {rates.shape[-1]}")
    first, second = (f"Rate of user {user} ({result.rate_unit})" for user in (1, 2))
    chart.axes.set(xlabel=first, ylabel=second)
    _draw_trade_off(result, chart, rates[..., 0], rates[..., 1])


def _draw_trade_off(result: SweepResult, chart: Chart, across: Array, upwards: Array) -> None:
    """The means of two measures [method, point, sample] against each other."""
    xs = summary_of(result, across)[0]
    ys, margins = summary_of(result, upwards)
    pen: LineStyle = {} if chart.is_ordered else {"linestyle": ""}
    chart.floor = 0
    for row in chart.rows:
        chart.curve(row, xs[row], ys[row], **pen)
        chart.error_bars(row, xs[row], ys[row], margins[row])
        chart.ring(row, xs[row], ys[row])
    chart.name_points(xs, ys)


def _draw_cdf(result: SweepResult, chart: Chart) -> None:
    _draw_distribution(result, chart, result.samples("rate"), result.name_of("rate"))


def _draw_user_cdf(result: SweepResult, chart: Chart) -> None:
    name = f"A user's rate ({result.rate_unit})"
    _draw_distribution(result, chart, _counted_rates(result, "user_rates"), name)


def _draw_distribution(result: SweepResult, chart: Chart, rates: Array, name: str) -> None:
    """Of `rates` [method, point, ...]."""
    chart.axes.set(xlabel=name, ylabel="CDF")
    for row in chart.rows:
        rising = np.sort(rates[row, chart.point][np.isfinite(rates[row, chart.point])])
        if len(rising):
            shares = np.arange(len(rising) + 1) / len(rising)
            chart.curve(row, np.append(rising[0], rising), shares, drawstyle="steps-post")
            chart.ring(row, rising[:1], shares[:1], [chart.point])


def _draw_convergence(result: SweepResult, chart: Chart) -> None:
    if result.convergence is None:
        raise NothingToDraw("convergence is recorded only if it is among the sweep's 'plots'")
    name = result.name_of("rate")
    if result.goals != {"sum-rate"}:
        name = "Objective, at the size of a sum rate"
    chart.axes.set(xlabel="Evaluations", ylabel=name)
    for row in chart.rows:
        rates = result.in_unit(result.convergence)[row, chart.point]
        rates = rates[np.isfinite(rates)]
        evaluations = np.arange(len(rates))
        if len(rates) == 1:
            chart.level(row, rates[0])
        elif len(rates):
            chart.curve(row, evaluations, rates)
            chart.ring(row, evaluations[-1:], rates[-1:], [chart.point])
    chart.axes.set_xlim(left=0)
    chart.axes.locator_params("x", integer=True)


_CHARTS = {
    "gain": _draw_gain,
    "band-rates": _draw_band_rates,
    "evaluations": _draw_evaluations,
    "time": _draw_time,
    "fairness": _draw_fairness,
    "rate-region": _draw_rate_region,
    "cdf": _draw_cdf,
    "user-cdf": _draw_user_cdf,
    "convergence": _draw_convergence,
}
