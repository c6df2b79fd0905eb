"""What a new user does first."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import CLEAR, lead, refuse, succeed

import simband


@pytest.mark.parametrize(("method", "start"), [("mbdu", "random"), ("phasor", "prepared")])
def test_train_shows_gd_from_the_models_start_and_a_bare_plot_draws_the_model(study, method, start):
    def rate_of_gd(out):
        return next(line for line in out.splitlines() if line.startswith("GD ")).split()[2]

    shown = rate_of_gd(succeed("train", "--method", method, "--outer=1").out)
    alone = succeed("solve", "--method=gd", "--outer=1", f"--set=solver.start={start}")
    assert shown == rate_of_gd(alone.out)
    assert (simband.load_model("model.h5").solver.prepared_start is None) == (start == "random")
    assert "model-learning.pdf" in succeed("plot").out


def test_a_bare_plot_leaves_another_programs_model_alone(study):
    Path("model.h5").write_text("not ours")
    assert "holds no results yet" in refuse("plot")


def test_describe_leads_with_the_bands_and_lists_only_changes(study):
    lines = succeed("describe").out.splitlines()
    assert lines[0].startswith("Band")
    keys = lines[
        next(i for i, line in enumerate(lines) if line.startswith("configuration")) + 1 : -1
    ]
    assert [line.split()[0] for line in keys] == ["rows", "columns", "distance"]


def test_list_shows_your_sweeps_and_our_groups(study):
    out = succeed("list").out
    assert "tiny" in out and "design" in out and "T_vs_rate" not in out
    assert "T_vs_rate" in succeed("list", "paper").out


def test_an_axis_counts_atoms(study):
    sweep = "{vary: [system.rows, system.columns], values: [2, 3], axis: atoms, methods: random}"
    succeed("sweep", "--figure=sizes", f"--set=sweeps.sizes={sweep}")
    axes = simband.load_results("results/sizes.h5").plot(ax=Figure().add_subplot())
    np.testing.assert_array_equal(axes.lines[0].get_xdata(), [4, 9])
    assert simband.load_results("results/sizes.h5").points.tolist() == [4, 9]
    lines = "--set=sweeps.tiny={axis: atoms, lines: {vary: system.rows, values: [1, 2]}}"
    assert "differ in their atoms" in refuse("sweep", lines)
    assert "equally many atoms" in refuse("sweep", "--set=sweeps.tiny.axis=atoms")


def test_on_the_preset_multiband_a_sim_pays_and_both_bands_carry_data():
    study = simband.load_config({"preset": "multiband", "solver": {"start": "random"}})
    bare = simband.load_config({"preset": "multiband", "system": {"layers": 0}}).system
    found, without = (
        simband.solve(system, study.solver("phasor"), simband.draw_channels(system, 10))
        for system in (study.system, bare)
    )
    assert lead(found.rate, without.rate) > CLEAR / 2
    assert found.band_rates.mean(axis=0).min() > 0.2 * found.rate.mean()
