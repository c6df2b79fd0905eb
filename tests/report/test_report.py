import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from scipy import stats
from scipy.io import loadmat
from support import refuse, snapshot, stored, succeed

from simband.report.statistics import compare, mean_and_margin
from simband.report.tables import with_margin
from simband.store.heading import Claim
from simband.store.sweep_file import read_sweep

pytestmark = pytest.mark.usefixtures("study")
LABELS = ["=SUM(A1)", "_costs $5 or $\\frac{ 9% | *a*"]


def sweep_with_labels(*more):
    methods = json.dumps(
        [{"method": m, "label": text} for m, text in zip(("gd", "mbdu"), LABELS, strict=True)]
    )
    succeed("sweep", f"--set=sweeps.tiny.methods={methods}", "--set=sweeps.tiny.axis=$x_{$", *more)


def test_intervals_agree_with_scipy():
    samples = np.random.default_rng(0).standard_normal(9)
    mean, margin = mean_and_margin(samples)
    interval = stats.ttest_1samp(samples, 0).confidence_interval()
    assert (mean - margin, mean + margin) == pytest.approx(interval)


@pytest.mark.parametrize(
    ("mean", "margin", "text"),
    [(12.3456, 0.0512, "12.35 ± 0.05"), (0.0123, 0.0004, "0.01230 ± 0.00040"), (3.0, np.nan, "3")],
)
def test_digits_follow_the_margin(mean, margin, text):
    assert with_margin(mean, margin) == text


@pytest.mark.parametrize(
    ("leads", "factor", "expected"),
    [
        ((0.1, 0.1), 1, "holds"),
        ((0.1, -0.1), 1, "does not hold"),
        ((0.1, 0), 1, "holds at some points only"),
        ((0, 0), 1, "not shown"),
        ((0.1, 0.1), 1.15, "does not hold"),
    ],
)
def test_verdicts_rest_on_paired_differences(leads, factor, expected):
    succeed("sweep")
    # The channels differ far more than the methods, so only pairing can show a lead.
    base = np.tile(np.linspace(5, 15, 20), (2, 1))
    rate = np.array([base, base + np.reshape(leads, (2, 1)) + 0.01 * (-1) ** np.arange(20)])
    result = replace(read_sweep(Path("results/tiny.h5")), arrays={"rate": rate})
    assert compare(result, Claim("", "mbdu", ("gd",), factor, (0, 1), None)).verdict == expected


def test_the_report_says_where_a_claim_falls_short():
    claim = "{text: Wrong, method: gd, beats: gd, against_at: 100}"
    succeed(
        "sweep", f"--set=sweeps.tiny={{vary: system.power, values: [1, 100], claims: [{claim}]}}"
    )
    succeed("plot")
    report = Path("results/README.md").read_text("utf-8")
    shortfall = "behind at Power (W) = 1; no clear lead at Power (W) = 100"
    assert re.search(rf"Wrong \*\*Verdict: does not hold.*{re.escape(shortfall)}", report)


def test_figures_come_from_the_stored_files_alone_and_suit_a_journal():
    sweep_with_labels("--set=sweeps.tiny.plots=[rate, evaluations, time, learning, parameters]")
    Path("experiments.yaml").unlink()
    succeed("plot")
    figures = sorted(Path("results").glob("*.pdf"))
    assert len(figures) == 5
    for figure in figures:
        pdf = figure.read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf
        assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)  # 3.5 inches
        assert imread(figure.with_suffix(".png")).std() > 0.05
    before = snapshot("results")
    succeed("plot")
    assert snapshot("results") == before


def test_labels_stay_text(monkeypatch):
    drawn = []

    def note_legend(figure, *_, **__):
        drawn.extend((t.get_text(), t.get_parse_math()) for t in figure.legends[0].get_texts())

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", note_legend)
    sweep_with_labels()
    succeed("plot")
    assert drawn[:2] == [(label, False) for label in LABELS]
    assert r"\_costs \$5 or \$\\frac{ 9% \| \*a\*" in Path("results/README.md").read_text("utf-8")
    succeed("export", "--format", "csv")
    with open("results/tiny.csv", newline="") as file:
        assert {row["label"] for row in csv.DictReader(file)} == {"'=SUM(A1)", LABELS[1]}


def test_a_readme_of_the_users_is_left_alone():
    Path("README.md").write_text("mine")
    succeed("sweep", "--results", ".")
    assert "README-results.md" in succeed("plot", "--results", ".").out
    assert Path("README.md").read_text() == "mine"


def test_exports_hold_the_same_numbers():
    succeed("sweep")
    succeed("export", "--out", "taken")
    rate = stored("results/tiny.h5")
    np.testing.assert_array_equal(loadmat("taken/tiny.mat")["rate"], rate)
    np.testing.assert_array_equal(
        np.loadtxt("taken/tiny.csv", delimiter=",", skiprows=1, usecols=4), rate.ravel()
    )

    succeed("train")
    succeed("solve", "--model", "model.h5")
    succeed("export", "solution.h5", "model.h5")
    precoders = stored("solution.h5", "precoders")
    np.testing.assert_array_equal(loadmat("solution.mat")["precoders"], precoders)
    *_, real, imag = np.loadtxt("solution-precoders.csv", delimiter=",", skiprows=1).T
    np.testing.assert_array_equal(real + 1j * imag, precoders.ravel())
    np.testing.assert_array_equal(
        loadmat("model.mat")["momentum"], stored("model.h5", "parameters/momentum")
    )


@pytest.mark.parametrize(
    "change",
    [
        "system.layers=5",
        "system={rows: 1, columns: 1, layers: 1, power: 1e-20}",
        "system.model=cascade",
    ],
)
def test_a_solution_is_drawn(change):
    succeed("solve", "--method", "phasor", "--set", change)
    succeed("plot", "solution.h5", "--sample", "5")
    for part in "phases", "power", "pattern":
        assert imread(f"solution-{part}.png").std() > 0.05


def test_results_of_one_name_are_all_exported():
    for seed in 1, 2:
        succeed("solve", "--method=gd", f"--seed={seed}", f"--out=r{seed}/a.h5")
    succeed("export", "r1/a.h5", "r2/a.h5", "--out=taken")
    for run in "r1", "r2":
        np.testing.assert_array_equal(
            loadmat(f"taken/{run}-a.mat")["rate"].T[0], stored(f"{run}/a.h5")
        )
    for run in "r1", "r2":
        Path(run, "results").mkdir()
        Path(run, "results/a.h5").write_bytes(Path(run, "a.h5").read_bytes())
    succeed("export", "r1/results/a.h5", "r2/results/a.h5", "--out=taken")
    assert Path("taken/r2-results-a.mat").exists()
    Path("plain").touch()
    assert "plain: cannot be used as a folder" in refuse("export", "r1/a.h5", "--out=plain")
    Path("r1/a-phases.h5").write_bytes(Path("r2/a.h5").read_bytes())
    assert "both be exported" in refuse("export", "r1/a.h5", "r1/a-phases.h5")


def test_a_new_table_is_never_shown_with_an_old_figure():
    other = "--set=sweeps.other={vary: seed, values: [1, 2], methods: random}"
    succeed("sweep", other)
    succeed("plot")
    assert "tiny.png" in re.findall(r'src="(.*?)"', Path("results/README.md").read_text("utf-8"))
    succeed("sweep", "--seed=1")
    succeed("plot", "--figure=other")
    report = Path("results/README.md").read_text("utf-8")
    assert re.findall(r'src="(.*?)"', report) == ["other.png"]
    assert "simband plot --figure tiny" in report


def test_exporting_an_unfinished_sweep_says_so():
    succeed("sweep")
    with h5py.File("results/tiny.h5", "a") as file:
        file["rate"][1, 1] = np.nan
    assert "tiny is unfinished: 1 of its 4 points" in succeed("export").err


def test_a_users_model_is_drawn_or_said_to_be_empty():
    Path("own.py").write_text(
        "import simband\nclass Own(simband.Solver):\n  def run(s, o, p): return p\n"
        "  def fit(s, system, channels): return {'one': 2.0, 'many': [1j, 2, 3]}"
    )
    succeed("train", "--method=own.py:Own")
    assert "model-parameters.pdf" in succeed("plot", "model.h5").out
    succeed("train", "--method=lbfgs", "--out=empty.h5")
    assert "nothing to draw" in succeed("plot", "empty.h5").err
