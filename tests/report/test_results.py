"""Stored results in Python: numbers, tables and plots."""

import csv
import shutil
import sys
from pathlib import Path

import h5py
import matplotlib
import numpy as np
import pytest
import xarray
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats
from scipy.io import loadmat
from support import ROOT, TINY, refuse, stored, succeed

import simband
from simband.errors import SimbandWarning
from simband.objective import measures
from simband.report.figures import canvas
from simband.store.schema import OTHER_PLOTS

STUDY = """\
system: {rows: 2, columns: 3, distance: 5}
solver: {stages: 2, outer: 1}
training: {epochs: 1, channels: 2}
evaluation: {channels: 5, measures: [own.py:outage, own.py:doubled]}
sweeps:
  p:
    vary: system.power
    values: [10 dBm, 40 dBm]
    retrain: false
    plots: [rate, outage, convergence, {plot: cdf, at: [10 dBm, 40 dBm]}]
    methods: [random, {method: mbdu, label: "<b>$x_{$"}]
    claims:
      - {text: Twice as much., method: mbdu, beats: mbdu, factor: 0.1, measure: doubled, at: 40 dBm}
"""
OWN = '''
def outage(system, channels, solution):
    """Outage probability"""
    return solution.rate < 5

def doubled(system, channels, solution):
    """Twice the rate (Mbit/s)"""
    return 2 * solution.rate
'''


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        Path("experiments.yaml").write_text(STUDY)
        Path("own.py").write_text(OWN)
        succeed("sweep")
        succeed("solve", "--method=gd")
    return folder


@pytest.fixture
def results(folder, empty):
    shutil.copytree(folder, empty, dirs_exist_ok=True)
    return simband.load_results("results/p.h5")


def new_axes():
    return Figure().add_subplot()


def test_the_numbers_are_the_files(results):
    rate = stored("results/p.h5")
    assert (results.methods, results.points.tolist()) == (("random", "mbdu"), [0.01, 10])
    np.testing.assert_array_equal(results["rate"], rate)
    np.testing.assert_array_equal(results["doubled"], 2 * rate)
    np.testing.assert_array_equal(results["measures/outage"], rate < 5)
    np.testing.assert_allclose(results["worst-user"], results["user_rates"].min(-1), atol=1e-3)
    found, interval = results.summary(), stats.ttest_1samp(rate, 0, axis=-1).confidence_interval()
    np.testing.assert_allclose([found.low, found.high], interval)
    assert [(each.claim, each.verdict) for each in results.verdicts] == [
        ("Twice as much.", "holds")
    ]
    results["rate"][:] = 0
    results.points[:] = 0
    assert results["rate"].any() and results.to_xarray().point.all()
    assert {"rate", "doubled", "worst-user"} <= set(results)


def test_it_shows_its_tables_as_text_and_in_a_notebook(results):
    cell = f"{results.summary().mean[1, 1]:.2f} ± "
    for shown in str(results), results._repr_html_():
        assert cell in shown and "Outage probability" in shown and "Verdict: holds" in shown
    assert "<b>" in str(results) and "<b>" not in results._repr_html_()
    assert "Twice the rate (Mbit/s)" in str(simband.load_results("solution.h5"))


@pytest.mark.parametrize("path", ["results/p.h5", "solution.h5"])
def test_the_dataset_is_what_xarray_reads_from_the_file(results, path):
    dataset = simband.load_results(path).to_xarray()
    for group in None, "measures":
        with xarray.open_dataset(path, engine="h5netcdf", group=group) as read:
            for name in set(read.data_vars) - {"label"}:
                assert dataset[name].dims == read[name].dims
                assert dataset[name].attrs["units"] == read[name].attrs.get("units", "")
                np.testing.assert_array_equal(dataset[name], read[name])


def test_xarray_is_optional(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(simband.RunError, match="pip install"):
        results.to_xarray()


@pytest.mark.filterwarnings("ignore:.*cost nothing")
def test_every_plot_is_drawn_into_the_given_axes(results):
    for name in {*OTHER_PLOTS, "rate", "outage", "worst-user"} - {"parameters", "heatmap"}:
        axes = new_axes()
        assert results.plot(name, ax=axes) is axes and axes.lines and not axes.figure.legends
    axes.figure.draw_without_rendering()  # the label's $ is no maths
    panels = results.plot("parameters", ax=new_axes())
    assert list(panels) == panels[0].figure.axes and len(panels) == 4
    given = Figure().subplots(2, 2)
    assert list(results.plot("parameters", ax=given)) == list(given.flat)


def test_a_new_figure_leaves_matplotlib_as_it_was_and_can_be_restyled(results):
    pyplot.close(pyplot.figure())  # Matplotlib chooses its backend with the first figure
    with matplotlib.rc_context({"font.size": 13, "axes.prop_cycle": "cycler(color='rb')"}):
        before = dict(matplotlib.rcParams)
        axes = results.plot()
        assert dict(matplotlib.rcParams) == before
    assert [line.get_color() for line in axes.lines] == ["r", "b"]
    assert axes.xaxis.label.get_fontsize() == 13 and axes.set_xlabel("$P_T$").get_parse_math()
    assert axes.get_xticklabels()[0].get_fontfamily()[0] == "STIXGeneral"
    assert len(axes.legend().get_texts()) == 2
    pyplot.close(axes.figure)


def test_a_styles_cycle_is_honoured(results, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    Path("mine").write_text("axes.prop_cycle: cycler(color=['r', 'g']) + cycler(ls=[':', '--'])")
    succeed("plot", "--style=mine", "solution.h5", "results/p.h5")
    pens = [(line.get_color(), line.get_linestyle()) for line in drawn[-1].axes[0].lines]
    assert pens == [("r", ":"), ("g", "--")]
    assert drawn[2].axes[0].patches[0].get_facecolor() == (1, 0, 0, 1)


def test_a_cdf_is_drawn_at_any_point(results):
    for point in 0.01, "10":
        line = results.plot("cdf", new_axes(), point=point).lines[1]
        np.testing.assert_array_equal(line.get_xdata()[1:], np.sort(results["rate"][1, 0]))
    succeed("plot")
    assert (
        Path("results/p-cdf-at-10.png").read_bytes() != Path("results/p-cdf-at-40.png").read_bytes()
    )
    assert "cdf-at-10 shows Power (dBm) = 10." in Path("results/README.md").read_text("utf-8")
    assert "lacks a point" in succeed("list", "--set=sweeps.p.values=[40 dBm]").err
    Path("experiments.yaml").write_text(STUDY.replace("at: [10 dBm", "at: [11 dBm"))
    assert "'11 dBm' is not in the sweep" in refuse("sweep")
    assert "all points" in refuse("sweep", "--set=sweeps.p.plots=[{plot: rate, at: 10 W}]")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda results: results.plot("rates"), "did you mean 'rate'.*outage.*user-cdf"),
        (lambda results: results.plot("efficiency", new_axes()), "has no efficiency"),
        (lambda results: results.plot("cdf", point=3), "use one of: 10, 40"),
        (lambda results: results.plot("cdf", point=[10, 40]), "use one of: 10, 40"),
        (lambda results: results[["rate"]], "is unknown here"),
        (lambda results: results.plot("rate", point=10), "applies to cdf"),
        (lambda results: results.plot(ax=Figure()), "give axes"),
        (lambda results: results.plot(ax=Figure().subplots(2)), "needs 1"),
        (lambda results: results["rat"], "did you mean 'rate'"),
        (lambda results: simband.load_results("results"), "is a folder"),
        (lambda results: simband.load_results("solution.h5").plot(sample=5), "use 0 to 4"),
    ],
)
def test_mistakes_are_named(results, call, words):
    with pytest.raises(simband.InputError, match=words):
        call(results)
    assert not pyplot.get_fignums()


def test_an_unknown_plot_lists_the_plots(results):
    said = refuse("sweep", "--set=sweeps.p.plots=rates")
    assert all(name in said for name in ("band-rates", "worst-user", "outage"))


def test_a_users_measure_is_in_every_export(results):
    succeed(
        "export", "results/p.h5", "solution.h5", *(f"--format={f}" for f in ("csv", "mat", "tex"))
    )
    for stem in "results/p", "solution":
        doubled = 2 * stored(f"{stem}.h5").ravel()
        rows = csv.DictReader(Path(f"{stem}.csv").read_text("utf-8").splitlines())
        np.testing.assert_array_equal([float(row["doubled"]) for row in rows], doubled)
        np.testing.assert_array_equal(loadmat(f"{stem}.mat")["doubled"].ravel(), doubled)
    assert "Twice the rate" in Path("results/p-doubled.tex").read_text("utf-8")
    assert "Twice the rate" in Path("solution.tex").read_text("utf-8")
    assert "mbdu_outage_ci" in Path("results/p-summary.csv").read_text("utf-8")


def test_a_users_measure_hides_no_column_of_the_summary(empty):
    def worst(system, channels, solution):
        return np.full(len(channels), 7)

    def ci(system, channels, solution):
        return np.full(len(channels), 8)

    config = {
        "system": {"rows": 1, "columns": 2, "distance": 5},
        "evaluation": {"channels": 3, "measures": [worst, ci]},
        "sweeps": {"s": {"vary": "system.layers", "values": [1], "methods": ["random"]}},
    }
    found = simband.sweep(config, workers=1)
    succeed("export", "--format=csv")
    (row,) = csv.DictReader(Path("results/s-summary.csv").read_text("utf-8").splitlines())
    assert float(row["random_ci"]) == found.summary().margin.item()
    assert float(row["random_worst"]) == found.summary("worst-user").mean.item()
    assert [float(row["random_worst_"]), float(row["random_ci_"])] == [7, 8]


def test_a_built_in_measure_is_one_row(study, monkeypatch):
    row = measures.Measure("Best user's rate", "Mbit/s", "user_rates", lambda rates: rates.max(-1))
    monkeypatch.setitem(measures.MEASURES, "best-user", row)
    claim = "{text: T, method: gd, beats: gd, factor: 0.01, measure: best-user}"
    sweep = f"--set=sweeps.tiny={{methods: [gd], plots: [best-user], claims: [{claim}]}}"
    assert "Best user's rate" in succeed("sweep", sweep).out
    assert "tiny-best-user.pdf" in succeed("plot").out
    assert "tiny-best-user.tex" in succeed("export", "--format=tex", "--format=csv").out
    assert "gd_best_user_ci" in Path("results/tiny-summary.csv").read_text()
    results = simband.load_results("results/tiny.h5")
    np.testing.assert_array_equal(results["best-user"], results["user_rates"].max(-1))


def test_each_band_is_known_by_its_carrier(study):
    high = "{system.bands: [{frequency: 17.5 GHz, subcarrier_width: 480 kHz}]}"
    methods = f"[gd, {{method: gd, name: high, set: {high}}}]"
    succeed("sweep", f"--set=sweeps.tiny={{methods: {methods}, plots: [band-rates]}}")
    results = simband.load_results("results/tiny.h5")
    rates = results["band_rates"]
    np.testing.assert_allclose(np.nansum(rates, axis=-1), results["rate"])
    low, absent, both, alone = (line.get_ydata() for line in results.plot(ax=new_axes()).lines)
    np.testing.assert_allclose([low, both], rates[0].mean(axis=1).T)
    np.testing.assert_allclose(alone, results["rate"][1].mean(axis=-1))
    assert np.isnan(absent).all()
    assert "tiny-bands.csv" in succeed("export").out


@pytest.mark.parametrize("precoding", ["water-filling", "svd"])
def test_each_bands_rate_is_shannons(precoding):
    keys = {"receiver_layers": 1} if precoding == "svd" else {}
    system = simband.System(**TINY.described() | keys)
    solver = simband.make_solver("random", precoding=precoding)
    found = simband.solve(system, solver, simband.draw_channels(system, 1))
    links = found.effective_channel[0] @ found.precoders[0] / np.sqrt(system.noise)[:, None, None]
    if precoding == "svd":
        bits = np.log2(np.linalg.det(np.eye(2) + links @ links.conj().swapaxes(1, 2)).real)
    else:
        heard = 1 + np.sum(np.abs(links) ** 2, axis=-1)
        bits = np.log2(heard / (heard - np.abs(np.diagonal(links, 0, 1, 2)) ** 2)).sum(axis=-1)
    expected = (bits * system.widths / 1e6).reshape(2, 4).sum(axis=1)
    np.testing.assert_allclose(found.band_rates[0], expected, rtol=1e-6, atol=1e-12)


def test_a_point_with_infeasible_channels_is_marked(study):
    sweep = "{vary: system.targets.min_gain_db, values: [-60 dBi, 40 dBi], methods: [random]}"
    targets = "--set=system.targets=[{azimuth: 0}]", "--set=solver.precoding=wmmse"
    succeed("sweep", f"--set=sweeps.tiny={sweep}", *targets, "--set=evaluation.channels=2")
    results = simband.load_results("results/tiny.h5")
    for name in "rate", "target-gain", "band-rates", "fairness", "cdf":
        axes = results.plot(name, new_axes())
        assert "Some channels infeasible" in [each.get_text() for each in axes.get_legend().texts]
    assert results.plot("rate", new_axes()).lines[-1].get_xdata().tolist() == [40]


def test_a_ranking_is_grouped_by_budget_and_its_page_says_so(study):
    methods = "[random, gd, lbfgs, {method: gd, name: short, set: {solver.outer: 1}}]"
    claims = "[{text: T, method: lbfgs, beats: gd}]"
    succeed("sweep", f"--set=sweeps.tiny={{values: [2], methods: {methods}, claims: {claims}}}")
    axes = simband.load_results("results/tiny.h5").plot(ax=new_axes())
    headings = [text.get_text() for text in axes.texts]
    assert headings == ["No search", "Budget of 2 steps", "Budget of 4 steps"]
    assert [each.get_text() for each in axes.get_yticklabels()[:2]] == ["Random", "short"]
    succeed("plot")
    page = Path("results/README.md").read_text("utf-8")
    assert "Lead: " in page and "| L-BFGS | 4 evaluations |" in page


def test_the_names_in_the_rate_region_do_not_collide():
    axes = simband.load_results(ROOT / "results" / "goals" / "goals_region.h5").plot()
    boxes = [text.get_window_extent() for text in axes.texts]
    pyplot.close(axes.figure)
    assert len(boxes) > 7 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_drawn_pattern_is_in_dbi(results):
    solution = simband.load_results("solution.h5")
    phases, precoders = solution["phases"][3], solution["precoders"][3]
    high = precoders * (np.arange(8) >= 4)[:, None, None]
    share = np.sum(np.abs(high) ** 2) / TINY.power
    image = solution.plot("pattern", new_axes(), sample=3)[1].images[0].get_array()
    column = 20 + image[80, 20:141].argmax()  # nulls lie below the colours' range
    azimuth = np.degrees(np.arcsin(column / 80 - 1))
    expected = simband.pattern(TINY, phases, high, azimuth) - 10 * np.log10(share)
    assert image[80, column] == pytest.approx(expected, abs=0.02)  # drawn at the carrier alone


@pytest.mark.parametrize(
    "folder_name", sorted(p.name for p in (ROOT / "tests/data").glob("format-*"))
)
def test_every_format_opens(folder_name):
    for name in "sweep.h5", "solution.h5":
        path = ROOT / "tests" / "data" / folder_name / name
        results = simband.load_results(path)
        np.testing.assert_array_equal(results.to_xarray()["rate"], stored(path))
        assert "±" in str(results) and results.plot("cdf", new_axes()).lines
        assert np.ravel(results.plot(ax=new_axes()))[0].has_data()


def test_a_users_parameters_of_any_shape_are_drawn_under_their_label(empty, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    succeed("plot", shutil.copy(ROOT / "tests/data/format-4/rule.h5", empty))
    learning, parameters = drawn[::2]
    for figure in learning, parameters:
        assert [text.get_text() for text in figure.legends[0].texts] == ["My rule"]
    assert [axes.get_title() for axes in parameters.axes] == ["μ, entry 1", "μ, entry 2", "Weights"]
    by_stage = [axes.lines[0].get_ydata() for axes in parameters.axes[:2]]
    np.testing.assert_array_equal(by_stage, stored("rule.h5", "parameters/μ")[0].T)


@pytest.mark.parametrize("plot", ["rate", "cdf", "convergence"])
def test_the_cycle_of_given_axes_is_honoured(results, plot):
    axes = new_axes()
    axes.set_prop_cycle(color=pyplot.cm.viridis([0.0, 0.5]), marker=["v", "^"])
    pens = {line.get_label(): line for line in results.plot(plot, axes).lines}
    mbdu = pens[results.labels[1].replace("$", r"\$")]
    assert (tuple(mbdu.get_color()), mbdu.get_marker()) == (pyplot.cm.viridis(0.5), "^")
    assert len(axes.lines) == 2
    assert "#D55E00" in [line.get_color() for line in results.plot(plot, new_axes()).lines]


@pytest.mark.parametrize("limits", [(5.7, 19), (101, 103), (1.1, 9.9), (2.1, 45), (3, 1e9)])
def test_any_logarithmic_axis_has_several_labels(limits):
    axes = new_axes()
    canvas.log_ticks(axes, "x")
    low, high = axes.set_xlim(limits)
    assert 3 <= sum(low <= tick <= high for tick in axes.get_xticks()) <= 10


def test_a_long_label_stays_inside_the_figure(results):
    words = "Outage probability, which is the share of the users below 1 bit/s/Hz"
    with h5py.File(results.path, "r+") as file:
        file["measures/outage"].attrs["long_name"] = words
    axes = simband.load_results(results.path).plot("outage")
    box = axes.yaxis.label.get_window_extent()
    assert 0 < box.y0 < box.y1 < axes.figure.bbox.y1
    assert axes.get_ylabel().split() == words.split()
    pyplot.close(axes.figure)


class Layered(simband.UnfoldedSolver):
    def stage_parameters(self, system):
        return {"step": [0.1, 0.2]}

    def update(self, phases, memory, parameters, at):
        return phases + parameters["step"][:, None] * at(phases).gradient(), {}


class Roots(simband.Goal):
    label = "Sum of roots"

    def value(self, outcome):
        return np.sqrt(outcome.user_rates + 0.01).sum()


def small_sweep(method, solver=(), training=()):
    settings = {
        "system": {"rows": 2, "columns": 2, "layers": 2, "distance": 5},
        "solver": {"stages": 2, "outer": 1, **dict(solver)},
        "training": {"epochs": 1, "channels": 2, **dict(training)},
        "evaluation": {"channels": 2},
        "sweeps": {"s": {"vary": "system.power", "values": [1, 2], "methods": [method]}},
    }
    return simband.sweep(settings, workers=1)


def test_the_entries_of_a_parameter_are_numbered(empty):
    with pytest.warns(SimbandWarning, match="step_scale has no effect.*step_sizes"):
        results = small_sweep(Layered, training={"step_scale": "log", "epochs": 0})
    panels = results.plot("parameters", new_axes())
    firsts = {axes.get_title(): axes.lines[0].get_ydata()[0] for axes in panels}
    assert firsts == pytest.approx({"Step η, entry 1": 0.1, "Step η, entry 2": 0.2}, abs=0.01)


def test_a_shared_goal_comes_first_under_its_own_name(empty):
    results = small_sweep("random", {"goal": Roots(), "precoding": "optimised"})
    assert str(results).startswith("s: Sum of roots,")
    assert simband.load_results(results.path).plot("score", new_axes()).get_ylabel() == Roots.label
    fair = small_sweep("random", {"goal": "max-min", "precoding": "optimised"})
    assert fair.measures == ("worst-user", "rate")
