"""What a comparison says of itself, and details of figures and tables that a manuscript needs."""

import csv
from pathlib import Path
from unittest import mock

import h5py
import matplotlib.image
import pytest
from matplotlib.figure import Figure
from support import refuse, succeed

BOTH = "--set=sweeps.tiny.methods=[gd, {method: phasor, trained: false}]"


def drawn(*arguments):
    """The first axes of the last figure that `plot` saves."""
    with mock.patch.object(Figure, "savefig", autospec=True, side_effect=Figure.savefig) as saving:
        succeed("plot", *arguments)
    return saving.call_args[0][0].axes[0]


def test_a_result_of_the_same_settings_is_replaced_with_one_calm_line(study):
    succeed("sweep")
    with h5py.File("results/tiny.h5", "r+") as file:
        file["rate"][...] *= 0.99
        file.attrs["fingerprint"] = "from another processor"
    outcome = succeed("sweep")
    assert not outcome.err and "at most 1.00%, and no verdict changed" in outcome.out


def test_only_a_sweep_that_names_the_raw_gradient_is_not_warned_of_it(study):
    wide = "--set=system.bands.subcarrier_width=100 MHz", "--set=sweeps.tiny.methods=[gd]"
    assert "overshoot" not in succeed("sweep", *wide).err
    assert "overshoot" in succeed("sweep", *wide, "--set=solver.gradient=raw").err
    named = "--set=sweeps.tiny.set={solver: {gradient: raw}}"
    assert "overshoot" not in succeed("sweep", *wide, named).err


def test_few_points_each_have_their_marker_and_continuous_phases_their_name(study):
    twins = "[random, {method: random, name: twin}]"
    sweep = f"sweeps.b={{vary: system.phase_bits, values: [1, 2, null], methods: {twins}}}"
    succeed("sweep", "--figure=b", "--set", sweep)
    axes = drawn()
    assert [line.get_markevery() for line in axes.lines] == [None, None]
    assert axes.get_xticklabels()[-1].get_text() == "continuous"


@pytest.mark.parametrize("plot", ["cdf", "user-cdf", "convergence"])
def test_a_figure_of_the_last_point_has_no_title(study, plot):
    succeed("sweep", f"--set=sweeps.tiny.plots={plot}")
    axes = drawn()
    assert not any(axes.get_title(side) for side in ("left", "center", "right"))


def test_the_convergence_curves_are_exported(study):
    succeed("sweep", "--set=sweeps.tiny.plots=convergence")
    succeed("export", "--format=csv")
    rows = list(csv.DictReader(Path("results/tiny-convergence.csv").read_text().splitlines()))
    with h5py.File("results/tiny.h5") as file:
        assert float(rows[-1]["rate_mbit_s"]) == pytest.approx(file["rate"][-1, -1].mean())


def test_styles_keep_the_size_and_raise_no_false_alarm(study):
    succeed("sweep")
    assert not succeed("plot", "--style=default").err
    Path("own.mplstyle").write_text(
        "savefig.bbox: tight\nsavefig.dpi: 100\npdf.use14corefonts: True\n"
    )
    assert "font" not in succeed("plot", "--style=own.mplstyle", "--size=4x2").err
    assert matplotlib.image.imread("results/tiny.png").shape[:2] == (200, 400)


def test_a_wide_tex_table_is_turned_or_split(study):
    sweep = "sweeps.w={vary: seed, values: [1, 2, 3, 4], methods: [random, gd, gd-halving, lbfgs]}"
    succeed(
        "sweep", "--figure=w", "--set", sweep, "--set=solver.outer=1", "--set=evaluation.channels=2"
    )
    succeed("export", "--format=tex")
    table = Path("results/w.tex").read_text("utf-8")
    assert table.splitlines()[1].count("r@") <= 4 and table.count(r"\pm") == 16


def test_distances_in_the_wrong_form_are_told_the_right_one(empty):
    said = refuse("describe", "--set=system.distance=[[20, 30], [40, 50]]")
    assert "single value" not in said and "system.distance" in said


def test_a_fraction_of_a_wavelength_has_its_unit_once_and_no_interval_is_negative(study):
    lines = "--set=sweeps.tiny.lines={vary: system.ground_plane, values: [λ/4]}"
    shown = succeed(
        "sweep", lines, "--set=evaluation.channels=2", "--set=sweeps.tiny.methods=gd"
    ).out
    assert "ground plane = λ/4" in shown and "λ/4 λ" not in shown
    assert min(band.get_paths()[0].vertices[:, 1].min() for band in drawn().collections) >= 0
