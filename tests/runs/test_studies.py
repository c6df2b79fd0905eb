"""Sweeps with lines, repeats, stored models and the user's channels; and every recipe."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import ROOT, TINY, refuse, stored, succeed

from simband import System, draw_channels, evaluate, load_channels, load_model, make_solver, solve
from simband.report.results import load_results
from simband.report.statistics import compare, summary
from simband.store.solution_file import read_solution
from simband.store.sweep_file import read_sweep

INPUTS = ROOT / "tests" / "data" / "inputs" / "arrays"


def swept(*changes, name="tiny"):
    outcome = succeed("sweep", *(f"--set={change}" for change in changes))
    return read_sweep(Path(f"results/{name}.h5")), outcome


def test_lines_are_methods_with_one_more_change(study):
    claim = "sweeps.tiny.claims=[{text: T, method: mbdu, beats: gd}]"
    result, _ = swept("sweeps.tiny.lines={vary: system.layers, values: [0, 3]}", claim)
    assert result.labels == (
        "GD, layers = 0",
        "GD, layers = 3",
        "MBDU, layers = 0",
        "MBDU, layers = 3",
    )
    assert [each.beats for each in result.claims] == [("gd, layers=0",), ("gd, layers=3",)]
    plain, outcome = swept("system.layers=3")
    np.testing.assert_array_equal(plain.rate, result.rate[1::2])
    assert "(0 jobs computed" in outcome.out


def test_user_rates_and_units(study):
    sweep = "sweeps.u={vary: system.users, values: [1, 3], methods: gd, unit: bit/s/Hz}"
    result, outcome = swept(sweep, name="u")
    assert np.isnan(result.arrays["user_rates"][0, 0, :, 1:]).all()
    np.testing.assert_allclose(np.nansum(result.arrays["user_rates"], axis=-1), result.rate)
    np.testing.assert_allclose(summary(result)[0], result.rate.mean(axis=-1) / 2.4)
    assert f"{result.rate[0, 0].mean() / 2.4:.2f} ±" in outcome.out and "bit/s/Hz" in outcome.out


def test_with_repeats_the_models_are_the_units(study):
    once, _ = swept()
    result, _ = swept(
        "training.repeats=3", "sweeps.tiny.claims=[{text: T, method: mbdu, beats: gd}]"
    )
    assert result.repeats.tolist() == [[1, 1], [3, 3]]
    np.testing.assert_allclose(result.rate[..., :2], once.rate[..., :2], rtol=1e-4)
    steps = [
        load_model(path).solver.parameters["band_steps"] for path in Path().glob("*/models/*T2*")
    ]
    assert len({each.tobytes() for each in steps}) == 3
    leads = (result.rate[1] - result.rate[0]).reshape(2, 3, 2).mean(axis=-1)
    expected = stats.t.ppf(0.975, 2) * stats.sem(leads, axis=1)
    np.testing.assert_allclose(compare(result, result.claims[0]).margins[0], expected)
    assert "lower training.repeats" in refuse("sweep", "--set", "training.repeats=7")


def test_a_method_may_name_a_stored_model(study):
    sweep = "sweeps.m={vary: system.power, values: [10], methods: [{model: mine.h5}]}"
    for epochs in 1, 3:  # a new model under the old name is noticed
        succeed(
            "train",
            "--stages",
            2,
            "--outer",
            1,
            "--out",
            "mine.h5",
            f"--set=training.epochs={epochs}",
        )
        expected = solve(TINY, load_model("mine.h5").solver, draw_channels(TINY, 6)).rate
        np.testing.assert_array_equal(swept(sweep, name="m")[0].rate[0, 0], expected)
    assert "train a model" in refuse("sweep", "--set", "sweeps.tiny.methods=[{model: mine.h5}]")


def test_sweeps_take_the_users_channels_and_notice_new_contents(study):
    files = "training.file=train.npz", "evaluation.file=test.npz"
    np.savez("train.npz", channel=1e-4 * draw_channels(TINY, 3, seed=9).fading)
    for seed in 1, 2:
        np.savez("test.npz", channel=1e-4 * draw_channels(TINY, 25, seed=seed).fading)
        result, outcome = swept(*files)
        channels = load_channels("test.npz", TINY)
        expected = solve(TINY, make_solver("gd", stages=2, outer=2), channels).rate
        np.testing.assert_array_equal(result.rate[0, 1], expected)
    assert "(8 jobs computed, 2 reused)" in outcome.out
    assert "system.distance has no effect" in outcome.err and "flatters" not in outcome.err
    np.savez("train.npz", channel=channels.channel[20:])
    for command in "sweep", "train":
        assert "5 of the 25" in refuse(command, *(f"--set={each}" for each in files))


def test_sionnas_arrays_are_absolute_channels(empty):
    bands = [np.load(INPUTS / f"sionna-{carrier}GHz.npz") for carrier in (3.5, 17.5)]
    cfr = np.concatenate([band[band.files[0]] for band in bands], axis=-1)
    by_place = cfr[:, 0, 0, :, 0].reshape(2, 4, 3, 8)[:, :, ::-1]
    channel = by_place.transpose(3, 0, 2, 1).reshape(8, 2, 12)
    face = "--set=system={rows: 3, columns: 4}"
    np.savez("right.npz", channel=channel)
    np.savez("wrong.npz", fading=channel)
    assert (
        "save it as 'channel'"
        in succeed("solve", "--method=random", "--channels=wrong.npz", face).err
    )
    assert not succeed("solve", "--method=phasor", "--channels=right.npz", face, "--out=s.h5").err
    system, arrays = System(rows=3, columns=4), read_solution(Path("s.h5")).by_sample
    scored = evaluate(
        system, load_channels("right.npz", system), arrays["phases"], arrays["precoders"]
    )
    assert scored.rate == pytest.approx(arrays["rate"]) and scored.rate > 1


@pytest.mark.parametrize(("model", "layers"), [("circuit", 1), ("cascade", 2), ("cascade", 0)])
def test_a_lone_users_beam_peaks_at_its_angle(study, model, layers):
    system = (
        f"system={{model: {model}, layers: {layers}, rows: 8, columns: 8, pitch: λ/2, users: 1, "
        f"antennas: {1 if layers else 36}, antenna_rows: {1 if layers else 6}, distance: 90, "
        "rician_factor_db: 60, azimuth: 25°, elevation: -15, "
        "bands: [{frequency: 28 GHz, subcarrier_width: 1 MHz, subcarriers: 1}]}"
    )
    succeed("solve", "--method=phasor", "--set", system, "--set=evaluation.channels=1")
    succeed("plot", "solution.h5")
    succeed("export", "solution.h5")
    u, v = np.meshgrid(*[np.linspace(-1, 1, 161)] * 2)
    axes = np.ravel(load_results("solution.h5").plot("pattern", Figure().add_subplot()))[0]
    peak = axes.images[0].get_array().argmax()
    assert (u.flat[peak], v.flat[peak]) == pytest.approx((0.408, -0.259), abs=0.025)
    assert stored("solution.h5", "azimuths") == 25


def test_the_loss_budget_of_the_papers_system(empty):
    assert re.search(r"3.5 GHz .* -9.9 dB .*\n17.5 GHz .* -19.2 dB", succeed("describe").out)


def test_steps_that_are_far_too_long_get_a_warning(empty):
    solving = "solve", "--method=mbdu", "--outer=1", "--set=evaluation.channels=1"
    wide = "--set=system.bands.subcarrier_width=25 MHz"
    assert "solver.gradient" in succeed(*solving, wide, "--set=solver.gradient=raw").err
    assert not succeed(*solving, wide).err
    assert not succeed(*solving, "--set=solver.gradient=raw").err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("solver.precoding=none system.users=3", "each user needs an antenna"),
        ("solver.goal=max-min", "set solver.precoding to optimised or none"),
        ("system.layer_gap=5", "system.layer_gap: 2 layers 5 λ apart leave the feed no room"),
        ("system.layer_gap=4.9", "leave the feed no room"),
        ("system.layer_gap=0.1", "atoms overlap"),
        ("system.antenna_rows=3", "system.antenna_rows: 2 antennas do not fill 3 rows"),
        ("system.azimuth=[1,2,3]", "3 azimuths for 2 users"),
        ("system.cell=delayline", "did you mean 'delay-line'"),
        ("evaluation.file=absent.npz", "evaluation.file: absent.npz: cannot be read"),
    ],
)
@pytest.mark.parametrize("command", [["sweep"], ["solve", "--method=gd"], ["train"]])
def test_what_cannot_work_is_refused_while_planning(study, command, changes, words):
    assert words in refuse(*command, *(f"--set={change}" for change in changes.split()))
    assert [path.name for path in study.iterdir()] == ["experiments.yaml"]


RECIPES = re.findall(
    r"```yaml\n(.*?)```", (ROOT / "docs" / "recipes.md").read_text("utf-8"), re.DOTALL
)


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda text: text.split("sweeps:")[1].split()[0])
def test_each_recipe_runs(empty, recipe):
    Path("experiments.yaml").write_text(recipe, "utf-8")
    assert len(recipe.splitlines()) <= 12
    for example in ROOT.glob("examples/**/*.*"):
        if example.name in recipe:
            shutil.copy(example, example.name)
    for seed, name in enumerate(["street-training.npz", "street.npz"]):
        np.savez(name, channel=1e-5 * draw_channels(System(rows=3, columns=3), 2, seed=seed).fading)
    small = (
        "system={rows: 3, columns: 3}",
        "solver={stages: 3, outer: 2}",
        "training={epochs: 1, channels: 2}",
        "evaluation.channels=2",
    )
    varies_size = "16: {system: {rows" in recipe
    succeed("sweep", *(f"--set={each}" for each in small[varies_size:]))
    succeed("plot")
    (path,) = Path("results").glob("*.h5")
    with h5py.File(path) as file:
        assert np.all(file["rate"][()] > 0)


def test_a_baseline_that_sets_the_lines_key_stands_once(study):
    result, _ = swept(
        "sweeps.tiny.lines={vary: system.distance, values: [5, 9]}",
        "sweeps.tiny.methods=[{method: random, set: {system.distance: 1}}, gd]",
        "sweeps.tiny.claims=[{text: T, method: random, beats: gd}]",
        "sweeps.tiny.plots=gain",
    )
    assert result.labels == ("Random", "GD, distance = 5 m", "GD, distance = 9 m")
    assert [claim.beats for claim in result.claims] == [("gd, distance=5",), ("gd, distance=9",)]
    succeed("plot")


def test_a_model_is_not_trained_on_no_sim(study):
    sweep = (
        "{vary: system.layers, values: [1], methods: du, retrain: false, set: {system.layers: 0}}"
    )
    assert "trained with no SIM" in refuse("sweep", f"--set=sweeps.bare={sweep}")


def test_describe_takes_the_power_of_absolute_channels(study):
    def snr(size):
        np.savez("own.npz", channel=size * draw_channels(TINY, 2).fading)
        shown = succeed("describe", "--set=evaluation.file=own.npz").out
        return float(re.search(r"3.5 GHz .* (\S+) dB +\d+%", shown)[1])

    assert snr(1e-4) - snr(1e-6) == pytest.approx(40, abs=4)


def test_a_stored_models_steps_are_judged_and_kept(study):
    succeed("train", "--set=solver.gradient=raw")
    wide = "--model=model.h5", "--set=system.bands.subcarrier_width=100MHz"
    said = succeed("solve", *wide, "--set=solver.step=1e-5", "--set=system.distance=5").err
    assert "overshoot; train the model again" in said and "holds its own steps" in said


def test_an_idle_noise_figure_is_mentioned(study):
    noise = "--set=system={noise_power: -104 dBm, noise_figure_db: 20}"
    assert "noise_figure_db has no effect" in succeed("solve", "--method=random", noise).err
