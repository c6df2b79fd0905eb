"""A sweep's figures, by the names that its `plots` may have."""

from collections.abc import Callable
from functools import partial

import numpy as np

from simband.arrays import Array
from simband.errors import warn
from simband.files.results.sweep_file import SweepResult
from simband.objective.measures import MEASURES
from simband.report.figures.chart import MOST_MARKERS, Chart, new_chart, point_axis
from simband.report.figures.style import FigureFile, log_ticks, new_figure
from simband.report.notes import NOT_PASSIVE, not_passive
from simband.report.statistics import mean_and_margin, reference_rows, share_summary, summary

_CROWDED = 0.05  # of the axes: a value this near to another would overprint it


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


def _draw_measure(result: SweepResult, file: FigureFile, measure: str) -> None:
    name, (means, margins) = result.name_of(measure), summary(result, measure)
    if len(result.points) == 1:
        _draw_ranking(result, file, name, means[:, 0], margins[:, 0])
        return
    with new_chart(result, file, ylabel=name) as chart:
        positions, shown = point_axis(chart), means[chart.rows]
        if MEASURES[measure].unit not in ("", "dBi"):
            chart.floor = 0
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
        notes = np.where(not_passive(result)[:, 0], f" ({NOT_PASSIVE.lower()})", "")
        axes.set_yticks(rows, [result.labels[index] + notes[index] for index in order])


def _draw_evaluations(result: SweepResult, file: FigureFile) -> None:
    name = "Evaluations of rate and gradient, line searches included"
    _draw_by_cost(result, file, name, result.evaluations.mean(axis=-1))


def _draw_time(result: SweepResult, file: FigureFile) -> None:
    name = "Processor time for each channel (ms)"
    _draw_by_cost(result, file, name, 1e3 * result.seconds.mean(axis=-1))


def _draw_by_cost(result: SweepResult, file: FigureFile, name: str, costs: Array) -> None:
    means, margins = summary(result)
    with new_chart(result, file, xlabel=name, ylabel=result.name_of("rate")) as chart:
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
    labels = {"xlabel": result.name_of("worst-user"), "ylabel": result.name_of("rate")}
    (worst, _), (means, margins) = summary(result, "worst-user"), summary(result)
    _draw_trade_off(result, file, worst, means, margins, (5, -6), **labels)


def _draw_rate_region(result: SweepResult, file: FigureFile) -> None:
    first, second = np.moveaxis(_user_rates(result), -1, 0)
    labels = {
        f"{axis}label": f"Rate of user {n} ({result.rate_unit})" for n, axis in enumerate("xy", 1)
    }
    means, margins = mean_and_margin(second, result.repeats)
    _draw_trade_off(result, file, first.mean(axis=-1), means, margins, (3, 4), **labels)


def _draw_trade_off(
    result: SweepResult,
    file: FigureFile,
    xs: Array,
    ys: Array,
    margins: Array,
    aside: tuple[int, int],
    **labels: str,
) -> None:
    """Each point is named at the offset `aside`, in points away from the curve."""
    with new_chart(result, file, **labels) as chart:
        chart.floor = 0
        for row in chart.rows:
            chart.marks(row, xs[row], ys[row], margins[row])
            chart.ring_points(row, xs[row], ys[row])
            if result.vary:
                chart.curve(row, xs[row], ys[row])
        if 1 < len(result.points) <= MOST_MARKERS:
            chart.axes.margins(0.12)
            _name_points(chart, xs, ys, aside)


def _name_points(chart: Chart, xs: Array, ys: Array, aside: tuple[int, int]) -> None:
    spans = np.ptp([chart.axes.get_xlim(), chart.axes.get_ylim()], axis=1)
    taken: list[Array] = []
    for row in chart.rows:
        for text, x, y in zip(chart.result.point_labels, xs[row], ys[row], strict=True):
            place = np.array([x, y]) / spans
            is_free = all(np.abs(place - other).max() > _CROWDED for other in taken)
            if is_free and np.isfinite(place).all():
                chart.axes.annotate(text, (x, y), aside, textcoords="offset points", size="small")
                taken.append(place)


def _draw_cdf(result: SweepResult, file: FigureFile) -> None:
    _draw_distribution(result, file, result.samples("rate"), result.name_of("rate"))


def _draw_user_cdf(result: SweepResult, file: FigureFile) -> None:
    _draw_distribution(result, file, _user_rates(result), f"A user's rate ({result.rate_unit})")


def _draw_distribution(result: SweepResult, file: FigureFile, rates: Array, name: str) -> None:
    """Of `rates` [method, point, ...] at the last point."""
    with new_chart(result, file, xlabel=name, ylabel="CDF") as chart:
        for row in chart.rows:
            if len(rising := np.sort(rates[row, -1][np.isfinite(rates[row, -1])])):
                shares = np.arange(len(rising) + 1) / len(rising)
                chart.curve(row, np.append(rising[0], rising), shares, drawstyle="steps-post")


def _user_rates(result: SweepResult) -> Array:
    """[method, point, sample, user], with 0 where a target misses its required gain."""
    assert result.user_rates is not None
    is_outage = result.outcomes.get("feasible", np.ones(1)) == 0
    return result.in_unit(result.user_rates * ~is_outage[..., None])


def _draw_convergence(result: SweepResult, file: FigureFile) -> None:
    assert result.convergence is not None
    labels = {"xlabel": "Evaluations", "ylabel": result.name_of("rate")}
    if result.goals != {"sum-rate"}:
        labels["ylabel"] = "Objective, at the size of a sum rate"
    with new_chart(result, file, **labels) as chart:
        for row in chart.rows:
            rates = result.in_unit(result.convergence)[row, -1]
            if len(rates := rates[np.isfinite(rates)]) == 1:
                chart.level(row, rates[0])
            else:
                chart.curve(row, np.arange(len(rates)), rates)
        chart.axes.set_xlim(left=0)
        chart.axes.locator_params("x", integer=True)


SWEEP_FIGURES: dict[str, Callable[[SweepResult, FigureFile], None]] = {
    **{name: partial(_draw_measure, measure=name) for name in MEASURES},
    "rate-region": _draw_rate_region,
    "user-cdf": _draw_user_cdf,
    "gain": _draw_gain,
    "evaluations": _draw_evaluations,
    "time": _draw_time,
    "fairness": _draw_fairness,
    "cdf": _draw_cdf,
    "convergence": _draw_convergence,
}
