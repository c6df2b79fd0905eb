"""Goals, targets and their measures, from the YAML file to the tables and the exports."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from support import ROOT, refuse, run, stored, succeed

from simband.report.statistics import compare, summary
from simband.store.sweep_file import read_sweep

STUDY = """\
system:
  model: cascade
  bands: [{frequency: 28 GHz, subcarrier_width: 1 MHz, subcarriers: 1}]
  rows: 3
  columns: 3
  pitch: 0.5
  depth: 2
  distance: [10 m, 300 m]
  power: 1 W
solver: {precoding: wmmse, stages: 6, outer: 2, start: random}
training: {epochs: 1, channels: 2}
evaluation: {channels: 4}
sweeps:
  s: {vary: seed, values: [1], methods: [{method: phasor, trained: false}]}
"""
OWN = "--set=solver.goal=minimum_rate.py:MinimumRate"


@pytest.fixture(autouse=True)
def folder(empty):
    Path("experiments.yaml").write_text(STUDY)
    for name in "minimum_rate.py", "sign_ascent.py":
        shutil.copy(ROOT / "examples" / name, name)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def test_a_sum_rate_design_is_judged_on_every_measure_everywhere():
    keys = "{weights: [1, 3], consumption: {fixed: 500 mW}, targets: [{azimuth: 30°}]}"
    plots = "score, weighted-rate, geometric-mean, efficiency, power, target-gain, user-cdf"
    shown = succeed("sweep", f"--set=system={keys}", f"--set=sweeps.s.plots=[{plots}]").out
    succeed("plot")
    succeed("export", "--format=csv", "--format=mat", "--format=tex")
    tables = "".join(path.read_text("utf-8") for path in Path("results").glob("*.tex"))
    for name in "Weighted sum rate (Mbit/s)", "Energy efficiency (Mbit/J)", "Target gain (dBi)":
        assert name in shown and name in tables
    assert len(list(Path("results").glob("*.pdf"))) == 7
    rates = stored("results/s.h5", "user_rates")[0, 0]
    for row, (near, far) in zip(rows_of("results/s.csv"), rates, strict=True):
        assert float(row["weighted_rate_mbit_s"]) == pytest.approx(near + 3 * far)
        assert float(row["efficiency_mbit_j"]) == pytest.approx((near + far) / 1.5)
    assert loadmat("results/s.mat", simplify_cells=True)["units"]["target_gain"] == "dBi"
    assert "Mbit/J" in Path("results/s-efficiency.tex").read_text("utf-8")
    assert len(rows_of("results/s-targets.csv")) == 4


def test_infeasible_channels_never_pass_for_feasible_ones():
    methods = (
        "[{method: phasor, name: free, trained: false, set: {system.targets: null}}, "
        "{method: phasor, trained: false}]"
    )
    outcome = succeed(
        "sweep",
        "--set=system.targets=[{azimuth: 30, min_gain_db: 40}]",
        f"--set=sweeps.s.methods={methods}",
        "--set=sweeps.s.claims=[{text: T, method: phasor, beats: free, factor: 1e-3}]",
    )
    assert "(4 infeasible)" in outcome.out and "4 of 4 channels" in outcome.err
    result = read_sweep(Path("results/s.h5"))
    assert summary(result)[0][0, 0] > 0 == summary(result)[0][1, 0]
    assert compare(result, result.claims[0]).verdict == "does not hold"
    succeed("export", "--format=csv", "--format=tex")
    assert "4 infeasible" in Path("results/s.tex").read_text("utf-8")
    assert rows_of("results/s-summary.csv")[0]["phasor_infeasible"] == "4"


def test_an_own_goal_travels_is_hashed_and_resumes():
    methods = (
        '--set=sweeps.s.methods=[{method: phasor, trained: false}, "sign_ascent.py:SignAscent"]'
    )
    succeed("sweep", OWN, methods, "--workers", 2)
    rates, score = (stored("results/s.h5", name) for name in ("user_rates", "score"))
    np.testing.assert_allclose(score, np.sum(rates - 50 * np.maximum(2 - rates, 0) ** 2, axis=-1))
    assert "(0 jobs computed" in succeed("sweep", OWN, methods).out
    goal = Path("minimum_rate.py")
    goal.write_text(goal.read_text("utf-8").replace("minimum = 2.0", "minimum = 6.0"), "utf-8")
    assert "0 reused" in succeed("sweep", OWN, methods).out
    assert stored("results/s.h5", "user_rates")[0, 0, :, 1].mean() > rates[0, 0, :, 1].mean()
    succeed("plot")


def test_a_model_of_an_own_goal_runs_that_code_only_when_it_is_named():
    succeed("train", OWN, "--set=solver.gradient=normalised")
    assert "never makes simband run code" in refuse("solve", "--model=model.h5")
    succeed("solve", "--model=model.h5", OWN)
    succeed("plot", "solution.h5", "model.h5")


@pytest.mark.parametrize(
    ("body", "words"), [("np.log(0 * outcome.power)", "make its value finite"), ("1 / 0", "line 4")]
)
def test_a_failing_goal_gets_one_clear_line(body, words):
    source = "import numpy as np, simband\nclass G(simband.Goal):\n def value(self, outcome):\n"
    Path("g.py").write_text(f"{source}  return {body}\n")
    outcome = run("solve", "--method=lbfgs", "--set=solver.goal=g.py:G")
    assert outcome.code == 1 and words in outcome.err and "Traceback" not in outcome.err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("solver.goal=weighted-sum-rate", "needs system.weights"),
        ("solver.goal=energy-efficiency", "needs system.consumption"),
        ("solver={goal: proportional-fair, precoding: zero-forcing}", "to optimised or none"),
        ("solver.goal=sign_ascent.py:SignAscent", "is not a goal"),
        ("system.weights=[1, 2, 3]", "3 weights for 2 users"),
        ("system.targets=[{azimut: 3}]", "did you mean 'azimuth'"),
        ("sweeps.s.plots=efficiency", "system.consumption"),
    ],
)
def test_what_cannot_work_is_refused_with_the_fix(changes, words):
    assert words in refuse("sweep", "--set", changes)


def test_a_sweep_varies_the_options_of_an_own_solver():
    Path("mine.py").write_text(
        "import simband\n"
        "class Shift(simband.Solver):\n"
        "    def run(self, objective, phases):\n"
        "        return 0 * phases + self.options['mu'] * self.options['more'][1]\n"
        "class Own(simband.Solver):\n"
        "    options = 1.5\n"
        "    def run(self, objective, phases):\n"
        "        return 0 * phases + self.options\n"
    )
    options = "--set=solver.options={mu: 1e-1, more: [text, 3]}"
    for name, phase in ("Shift", 0.3), ("Own", 1.5):
        succeed("solve", f"--method=mine.py:{name}", options)
        np.testing.assert_allclose(stored("solution.h5", "phases"), phase)
    sweep = "{vary: solver.options.mu, values: [0.1, 0.2], methods: [mine.py:Shift]}"
    assert "2 jobs computed" in succeed("sweep", options, f"--set=sweeps.s={sweep}").out
    assert read_sweep(Path("results/s.h5")).points.tolist() == [0.1, 0.2]


def test_a_channel_goal_from_a_file_gives_the_same_bits_on_two_workers():
    goal = ROOT / "examples" / "goals" / "secrecy.py"
    changes = f"solver.goal={goal}:Secrecy", "solver.precoding=wmmse", "system.users=3"
    changes += "solver.stages=2", "solver.outer=1", "evaluation.channels=2", "system.distance=2"
    solve = "solve", "--method=lbfgs", *(f"--set={change}" for change in changes)
    succeed(*solve, "--out=one.h5")
    succeed(*solve, "--workers", "2", "--out=two.h5")
    np.testing.assert_array_equal(stored("one.h5", "score"), stored("two.h5", "score"))
    assert not np.allclose(stored("one.h5", "score"), stored("one.h5", "rate"))
