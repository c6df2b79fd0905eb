"""The table of costs, options that are swept, and the plots for two keys and for error rates."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, refuse, succeed

import simband
from simband.report.costs import costs_of
from simband.store.sweep_file import read_sweep


def test_the_latency_is_timed_on_one_channel_alone(study):
    """The solver sees the size of each batch. No time is judged."""
    Path("sizes.py").write_text(
        "import simband\nclass Sizes(simband.Solver):\n batched = True\n"
        " def run(self, objective, phases):\n"
        "  print(len(phases), file=open('sizes.txt', 'a'), flush=True)\n  return phases\n"
    )
    succeed("solve", "--method=sizes.py:Sizes")
    assert sorted(Path("sizes.txt").read_text().split()[-2:]) == ["1", "6"]


def test_costs_reach_the_terminal_the_exports_and_the_plots(study):
    plots = "[latency, throughput, parameter-count, training-time]"
    out = succeed("sweep", f"--set=sweeps.tiny.plots={plots}").out
    headers = "Latency (ms)", "Throughput (channels/s)", "Learned parameters", "Training (s)"
    assert all(header in out for header in headers)
    costs = costs_of(read_sweep(Path("results/tiny.h5")))
    # Each of MBDU's stages has two steps, a momentum and a look-ahead.
    assert costs["parameter-count"].values.tolist() == [[0, 0], [8, 16]]
    assert (costs["training-time"].values > 0).tolist() == [[False, False], [True, True]]
    assert not succeed("plot").err and len(list(Path("results").glob("*.pdf"))) == 4
    succeed("export", "--format=csv", "--format=tex")
    rows = list(csv.DictReader(Path("results/tiny-costs.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["learned_parameters"]) for row in rows] == [0, 0, 8, 16]
    assert all(float(row["latency_ms"]) > 0 for row in rows)
    assert "8 to 16" in Path("results/tiny-costs.tex").read_text("utf-8")


def test_a_measures_option_is_swept_into_a_heatmap_and_a_logarithmic_axis(study):
    shutil.copy(ROOT / "examples" / "measures.py", ".")
    sweep = (
        "{vary: evaluation.options.error_degrees, values: [0, 20, 90], methods: lbfgs, "
        "lines: {vary: system.layers, values: [1, 2]}, "
        "plots: [{plot: heatmap, measure: with_phase_errors}, {plot: with_phase_errors, log: y}]}"
    )
    changes = f"sweeps.errors={sweep}", "evaluation.measures=[measures.py:with_phase_errors]"
    succeed("sweep", "--figure=errors", *(f"--set={each}" for each in changes))
    results = simband.load_results("results/errors.h5")
    means = results.summary("with_phase_errors").mean
    np.testing.assert_allclose(means[:, 0], results.summary("rate").mean[:, 0])
    assert np.all(np.diff(means) < 0)
    (image,) = results.plot("heatmap", Figure().add_subplot()).images
    np.testing.assert_allclose(image.get_array(), means)
    assert results.plot("with_phase_errors", Figure().add_subplot()).get_yscale() == "log"


@pytest.mark.parametrize(
    ("plot", "words"), [("heatmap", "add 'lines'"), ("{plot: rate, log: z}", "'z' is unknown")]
)
def test_a_plot_that_cannot_be_drawn_is_refused(study, plot, words):
    assert words in refuse("sweep", f"--set=sweeps.tiny.plots=[{plot}]")
