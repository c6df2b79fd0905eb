"""Figures and tables that go into a paper."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.io import loadmat
from support import ROOT, refuse, stored, succeed

from simband.config.load import load_config
from simband.report.figures.style import FigureOptions
from simband.report.statistics import summary
from simband.store.heading import Series
from simband.store.sweep_file import read_sweep

line_styles_for = FigureOptions().line_styles
SWEEP = """\
system: {rows: 2, columns: 3, distance: 5}
training: {epochs: 1, channels: 2}
evaluation: {channels: 6}
sweeps:
  p:
    vary: system.power
    values: [20 dBm, 30 dBm]
    unit: bit/s/Hz
    plots: [rate, worst-user, cdf, convergence, gain, fairness]
    methods: [gd, {method: lbfgs, label: '[$P_T$] 50% & λ_1'}, random]
"""


@pytest.fixture
def figures(empty, monkeypatch):
    """The figures that are drawn, in their order."""
    drawn, save = [], Figure.savefig

    def saving(figure, *arguments, **options):
        drawn.extend([figure] * (options["format"] == "png"))
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", saving)
    Path("experiments.yaml").write_text(SWEEP, "utf-8")
    succeed("sweep")
    return drawn


def test_each_plot_shows_its_own_numbers(figures):
    assert not succeed("plot").err
    rate, by_user = (stored("results/p.h5", name) / 2.4 for name in ("rate", "user_rates"))
    total, worst, cdf, convergence, gain, _ = (figure.axes[0].lines for figure in figures)
    np.testing.assert_allclose(total[0].get_xydata(), np.c_[[20, 30], rate[0].mean(axis=1)])
    np.testing.assert_allclose(worst[1].get_ydata(), by_user[1].min(axis=2).mean(axis=1))
    np.testing.assert_allclose(cdf[0].get_xdata()[1:], np.sort(rate[0, -1]))
    np.testing.assert_allclose(gain[1].get_ydata(), 100 * (rate[1].mean(1) / rate[0].mean(1) - 1))
    curve = convergence[0].get_xydata()
    np.testing.assert_allclose(curve[-1], [30, rate[0, -1].mean()])
    np.testing.assert_allclose(curve[:, 1], stored("results/p.h5", "convergence")[0, -1, :31] / 2.4)


def test_a_method_that_costs_nothing_is_no_level_if_its_rate_changes(figures):
    succeed("sweep", "--set=sweeps.p.plots=evaluations")
    assert "points of Random that cost nothing" in succeed("plot").err
    assert np.isnan(figures[0].axes[0].lines[2].get_xdata()).all()


def test_curves_that_coincide_keep_their_markers(figures):
    twins = "[gd, {method: gd, name: twin}, random]"
    succeed("sweep", "--set=sweeps.p.plots=rate", f"--set=sweeps.p.methods={twins}")
    succeed("plot")
    assert [line.get_markevery() for line in figures[0].axes[0].lines] == [None] * 3


def test_a_method_keeps_its_pen_and_lines_set_the_colour():
    du, mine = line_styles_for([Series("du"), Series("mine")])
    assert line_styles_for([Series("gd"), Series("mine"), Series("mbdu"), Series("du")])[1::2] == [
        mine,
        du,
    ]
    pens = line_styles_for([Series(name, line) for name in ("gd", "du") for line in (0, 1)])
    assert [pen["marker"] for pen in pens] == ["o", "o", du["marker"], du["marker"]]
    assert pens[0]["color"] == pens[2]["color"] != pens[1]["color"]


def test_no_built_in_figure_is_crowded():
    for sweep in load_config(ROOT / "experiments.yaml").sweeps.values():
        drawn = [method.curve for method in sweep.methods if method.curve.drawn]
        if len(sweep.points) > 1:
            markers = {pen["marker"] for pen in line_styles_for(drawn)}
            assert len(markers) == len({curve.family for curve in drawn}) and len(drawn) <= 7


def test_a_style_and_the_options_change_the_look(figures):
    Path("mine.mplstyle").write_text(
        "font.size: 11\nfigure.figsize: 5, 4\nlegend.loc: upper left\n", "utf-8-sig"
    )
    succeed("plot", "--style", "mine.mplstyle", "--no-bands")
    axes = figures[0].axes[0]
    assert imread("results/p.png").shape[:2] == (1000, 1250)
    assert axes.xaxis.label.get_fontsize() == 11 and not axes.collections
    assert not axes.get_legend().get_texts()[1].get_parse_math()
    figures.clear()
    succeed("plot", "--maths", "--size", "10.16x5.08cm")
    assert imread("results/p.png").shape[:2] == (500, 1000)
    assert figures[0].legends[0].get_texts()[1].get_parse_math()


def test_what_cannot_be_drawn_is_named(figures):
    Path("bad.mplstyle").write_text("font.sise: 11\n")
    assert "font.sise" in refuse("plot", "--style", "bad.mplstyle")
    succeed("sweep", "--set", "sweeps.p.axis=功率 $\\nosuch$")
    assert "cannot draw '功率'" in succeed("plot").err
    assert "fix the maths" in refuse("plot", "--maths")


@pytest.mark.parametrize(("old", "new"), [("50%", "60%"), ("[gd,", "[{method: gd, label: Mine},")])
def test_an_edited_label_is_not_drawn_stale(figures, old, new):
    Path("experiments.yaml").write_text(SWEEP.replace(old, new), "utf-8")
    assert "has changed" in refuse("plot")
    assert "(0 jobs computed" in succeed("sweep").out
    assert not succeed("plot").err


def test_tex_and_summary_tables(figures):
    succeed("export", "--format", "tex", "--format", "csv")
    table, rate = Path("results/p.tex").read_text("ascii"), stored("results/p.h5") / 2.4
    assert r"{[}\$P\_T\$] 50\% \& $\lambda$\_1 & " in table
    assert re.search(rf"\\midrule\nGD & {rate[0, 0].mean():.2f}\d* \$\\pm\$", table)
    with open("results/p-summary.csv") as file:
        rows = list(csv.DictReader(file))
    assert [row["point"] for row in rows] == ["20", "30"]
    assert float(rows[1]["lbfgs"]) == pytest.approx(rate[1, 1].mean())


def test_a_tex_table_keeps_maths_if_asked(figures):
    succeed("export", "--format", "tex", "--maths")
    assert r"{[}$P_T$] 50\% \& $\lambda$\_1 & " in Path("results/p.tex").read_text("ascii")


def test_a_dropped_users_leftover_rate_is_shown_as_zero(figures):
    result = read_sweep(Path("results/p.h5"))
    users = np.stack([result.rate, np.full_like(result.rate, 1e-27)], axis=-1)
    assert not np.any(summary(replace(result, arrays={"user_rates": users}), "worst-user"))


def test_a_mat_file_holds_all_that_the_hdf5_does(figures):
    succeed("solve", "--method=gd")
    succeed("train", "--method=phasor")
    for stem in "results/p", "solution", "model":
        succeed("export", f"{stem}.h5", "--format=mat")
        names, variables = [], loadmat(f"{stem}.mat")
        with h5py.File(f"{stem}.h5") as file:
            file.visititems(lambda name, item, names=names: names.append((name, item)))
            assert set(file.attrs) - set(variables) == {"format"}  # it is file_format
            for name, item in names:
                if isinstance(item, h5py.Dataset):
                    assert variables[name.split("/")[-1]].size == item.size


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("sweep T_vs_rate", "--figure T_vs_rate"),
        ("solve phasor", "--method phasor"),
        ("solve model.h5", "--model model.h5"),
        ("describe system.layers=3", "--set system.layers=3"),
        ("sweep mine.yaml", "--config mine.yaml"),
        ("describe --set system.power=30 dBm", '--set "system.power=30 dBm"'),
        ("describe --set system.atoms=64", "system.rows × system.columns"),
        ("describe --set system.frequency=28GHz", "system.bands.0.frequency"),
        ("describe --set system.noise_power=-104", "-104 dBm"),
        ("export .", "--results ."),
        ("plot T_vs_rate", "--figure T_vs_rate"),
        ("list --set sweeps.T_vs_rate.values=1,2,3", "[1, 2, 3]"),
        ("list --set sweeps.T_vs_rate.values=0:10:30", "is a range"),
        ("list --set sweeps.T_vs_rate.methods=gd,du", "[gd, du]"),
        ("describe --set system={rows:8}", "'rows: 8'"),
        ("describe --set system.noise_power=-174dBm/Hz", "system.noise_figure_db"),
    ],
)
def test_a_slip_is_told_what_was_meant(empty, command, words):
    assert words in refuse(*command.split())


@pytest.mark.parametrize(
    ("typed", "value"), [("λ/2", 0.5), ("3λ/8", 0.375), ("lambda / 4", 0.25), ("λ", 1)]
)
def test_fractions_of_a_wavelength(empty, typed, value):
    Path("c.yaml").write_text(f"system: {{pitch: {typed}}}", "utf-8")
    assert load_config(Path("c.yaml")).setup.system.pitch == value


def test_the_file_from_init_runs_its_own_sweep(empty):
    succeed("init")
    succeed("sweep", "--set=system={rows: 2, columns: 2}", "--set=evaluation.channels=2")
    assert [path.name for path in Path("results").glob("*.h5")] == ["my_power.h5"]


def test_every_built_in_sweep_can_be_copied_from_list(empty):
    copies = yaml.compose(text := succeed("list", "all").out)
    Path("copy.yaml").write_text(
        re.sub(r"^  (\w+):$", r"  my_\1:", text, flags=re.MULTILINE), "utf-8"
    )
    config = load_config(Path("copy.yaml"))
    assert len(config.own_sweeps) == len(copies.value[0][1].value) > 20
    for name in config.own_sweeps:
        copy, built_in = config.sweeps[name], config.sweeps[name.removeprefix("my_")]
        assert (copy.claims, copy.title) == (built_in.claims, built_in.title)
        setups = (config.setup_with(s.changes + s.methods[-1].changes) for s in (copy, built_in))
        assert next(setups).described() == next(setups).described()
