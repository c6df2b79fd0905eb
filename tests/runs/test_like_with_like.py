"""With no settings, the methods of a sweep run alike, and every table says where they do not."""

import csv
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from scipy.io import loadmat
from support import CLEAR, ROOT, TINY, lead, refuse, stored, succeed

import simband
from simband import Band, System, draw_channels, make_solver, solve
from simband.report.notes import table_notes
from simband.store.sweep_file import read_sweep

SMALL = {
    "system": {"rows": 2, "columns": 3, "distance": 5},
    "training": {"epochs": 1, "channels": 2},
    "evaluation": {"channels": 4},
}
UNTRAINED_PHASOR = {"method": "phasor", "trained": False}


def write(methods, sweep=(), **sections):
    points = {"vary": "system.power", "values": [1, 10], **dict(sweep)}
    config = {**SMALL, **sections, "sweeps": {"s": {**points, "methods": methods}}}
    Path("experiments.yaml").write_text(yaml.safe_dump(config))


def swept(methods, sweep=(), **sections):
    write(methods, sweep, **sections)
    outcome = succeed("sweep")
    return simband.load_results("results/s.h5"), outcome


# ---- The step


@pytest.mark.parametrize("precoding", ["water-filling", "wmmse", "none"])
def test_the_papers_system_steps_as_the_paper_does(precoding):
    channels = draw_channels(System(), 2)
    default, raw = (
        solve(System(), make_solver("mbdu", outer=1, precoding=precoding, **keys), channels)
        for keys in ({}, {"gradient": "raw"})
    )
    np.testing.assert_array_equal(default.phases, raw.phases)


@pytest.mark.parametrize(
    "system",
    [System(bands=[Band(3.5e9, 5e6, 4), Band(17.5e9, 20e6, 4)], distance=10), System(layers=4)],
)
def test_the_default_step_suits_other_systems(system):
    channels = draw_channels(system, 10)
    default, raw = (
        solve(system, make_solver("gd", **keys), channels).rate
        for keys in ({}, {"gradient": "raw"})
    )
    assert lead(default, 1.1 * raw) > CLEAR


@pytest.mark.parametrize(
    ("preset", "rate"), [("classic", 2.790441), ("grounded", 1.177019), ("mimo", 0.002624555)]
)
def test_the_presets_step_as_they_did_in_0_4_0(preset, rate):
    study = simband.load_config({"preset": preset, "solver": {"stages": 2, "outer": 1}})
    found = solve(study.system, study.solver("gd"), draw_channels(study.system, 2))
    assert found.rate.mean() == pytest.approx(rate, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "rate"), [("calibrated.h5", 12.171851), ("calibrated-paper.h5", 4.726498)]
)
def test_a_calibrated_model_of_format_4_keeps_its_rate(empty, name, rate):
    model = simband.load_model(ROOT / "tests" / "data" / "format-4" / name)
    simband.save_model("again.h5", model)
    system = System(**model.configuration["system"])
    for solver in model.solver, simband.load_model("again.h5").solver:
        assert solve(system, solver, draw_channels(system, 2)).rate.mean() == pytest.approx(
            rate, 1e-4
        )


# ---- The start


@pytest.mark.parametrize(
    ("other", "start"),
    [
        ("lbfgs", "random"),
        ({"method": "neural", "trained": False}, "prepared"),
        ({"method": "random", "set": {"solver.start": "prepared"}}, "prepared"),
        ({"method": "random", "set": {"system.layers": 0}}, "prepared"),
    ],
)
def test_the_start_is_prepared_only_if_all_methods_prefer_it(empty, other, start):
    results, outcome = swept([UNTRAINED_PHASOR, other], solver={"outer": 1})
    assert set(results["start"].ravel()) - {""} == {start}
    assert "their start" not in outcome.out


def test_a_model_is_trained_from_the_start_that_the_sweep_has(empty):
    results, _ = swept(["phasor", "gd"], {"retrain": False}, solver={"outer": 1})
    assert simband.load_model(f"results/{results['model'][0, 0]}").solver.prepared_start is None


# ---- Stored models


@pytest.fixture
def model(empty):
    write(["gd"])
    succeed("train", "--outer", 2, "--stages", 3, "--out", "short.h5")
    return simband.load_model("short.h5")


def test_a_stored_model_runs_the_sweeps_budget_and_has_its_label_and_plots(model):
    results, outcome = swept(["gd", {"model": "short.h5"}], {"plots": ["parameters"]})
    assert np.all(results["evaluations"] == 30)
    assert results.labels == ("GD", "MBDU") and not outcome.err
    Path("short.h5").unlink()
    assert not succeed("plot", "results/s.h5").err and Path("results/s-parameters.pdf").exists()


def test_a_stored_model_alone_keeps_its_budget_and_is_told_from_its_method(model):
    assert swept(["random", {"model": "short.h5"}])[0]["evaluations"][1, 0, 0] == 6
    results, _ = swept([{"method": "mbdu", "trained": False}, {"model": "short.h5"}])
    assert results.labels == ("MBDU", "MBDU (short)")


@pytest.mark.parametrize("blocks", [[0], [0, 1, 1, 1]])
def test_a_model_runs_its_first_outer_iterations_or_repeats_its_last(model, blocks):
    parameters = {name: values[blocks] for name, values in model.solver.parameters.items()}
    by_hand = make_solver("mbdu", stages=3, outer=len(blocks), parameters=parameters)
    succeed("solve", "--model", "short.h5", "--outer", len(blocks))
    expected = solve(TINY, by_hand, draw_channels(TINY, 4)).rate
    np.testing.assert_array_equal(stored("solution.h5"), expected)


def test_the_files_goal_and_precoding_win_over_a_models(model):
    write(["gd"], solver={"goal": "max-min", "precoding": "optimised"})
    assert not succeed("solve", "--model", "short.h5").err
    rates = stored("solution.h5", "user_rates")
    np.testing.assert_allclose(rates[:, 0], rates[:, 1], rtol=1e-3)


def test_a_model_takes_the_precoding_that_the_other_methods_have(empty):
    write(["gd"])
    succeed("train", "--set", "solver.precoding=zero-forcing")
    assert "precoding" not in swept(["gd", {"model": "model.h5"}])[1].out


@pytest.mark.parametrize(
    ("solver", "words"),
    [({"stages": 4}, "set solver.stages to 3"), ({"gradient": "raw"}, "calibrated gradient")],
)
def test_what_a_model_cannot_serve_is_refused(model, solver, words):
    write(["gd", {"model": "short.h5"}], solver=solver)
    assert words in refuse("sweep")


# ---- The last P1


@pytest.mark.parametrize(("users", "antennas", "subcarriers"), [(8, 8, 1), (4, 4, 2), (12, 3, 2)])
def test_water_filling_is_level_with_wmmse_at_a_full_load(users, antennas, subcarriers):
    normalised = {"distance": 1, "reference_gain_db": 0, "noise_power": 1, "power": 1000}
    bands = [Band(28e9, 1e6, subcarriers)]
    system = System(layers=0, model="cascade", users=users, antennas=antennas, bands=bands)
    system = replace(system, **normalised)
    channels = draw_channels(system, 10)
    rates = {
        name: solve(system, make_solver("gd", precoding=name), channels).rate.mean()
        for name in ("water-filling", "water-filling-literal", "wmmse")
    }
    assert rates["water-filling"] > 0.99 * rates["wmmse"] > 1.03 * rates["water-filling-literal"]


def test_a_search_drops_no_user():
    """With subcarriers of one width, the paper's own rule differs only in the last P1."""
    system = replace(TINY, bands=[Band(3.5e9, 1e5, 2)], users=3)
    ours, papers = (
        solve(system, make_solver("mbdu", outer=2, precoding=name), draw_channels(system, 4))
        for name in ("water-filling", "water-filling-literal")
    )
    np.testing.assert_allclose(ours.phases, papers.phases, atol=1e-6)
    assert np.all(ours.rate > papers.rate * (1 - 1e-9)) and np.any(ours.rate > 1.01 * papers.rate)


# ---- What the tables say

THREE_BANDS = [{"frequency": f, "subcarrier_width": 1e5} for f in (3.5e9, 4e9, 90e9)]


def test_a_difference_at_every_point_is_spelt_out_once():
    note = next(
        x
        for x in table_notes(read_sweep(ROOT / "results" / "learned" / "learned_transfer.h5"))
        if "in their training" in x
    )
    assert note.count("'Neural'") == 1 and "at every point" in note


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"solver.outer": 1}, "6 evaluations"),
        ({"solver.start": "prepared"}, "the prepared start"),
        ({"solver.precoding": "zero-forcing"}, "zero-forcing"),
        ({"training.epochs": 2}, "training with epochs"),
        ({"system.bands": THREE_BANDS}, "90 GHz carries nothing"),
    ],
)
def test_every_table_says_how_its_rows_differ(empty, other, words):
    methods = ["du", {"method": "du", "name": "other", "set": other}]
    results, outcome = swept(methods, solver={"outer": 2})
    succeed("plot")
    succeed("export", "--format", "csv", "--format", "mat", "--format", "tex")
    files = (Path("results", name).read_text("utf-8") for name in ("README.md", "s.tex"))
    assert all(words in text for text in (outcome.out, repr(results), *files))
    assert words in loadmat("results/s.mat")["note"][1, 0][0]
    for name, column in ("s.csv", "note"), ("s-users.csv", "note"), ("s-summary.csv", "other_note"):
        with open(f"results/{name}", encoding="utf-8-sig") as file:
            assert words in list(csv.DictReader(file))[-1][column]


def test_rows_that_are_alike_get_no_note(empty):
    _, outcome = swept(["gd", "du", "random"], system={**SMALL["system"], "distance": 1})
    assert "differ" not in outcome.out


def test_convergence_shows_a_step_that_overshoots(empty):
    swept(["gd"], {"plots": ["convergence"]}, solver={"step": 30})
    with h5py.File("results/s.h5") as file:
        assert np.diff(file["convergence"][0, 0]).min() < -0.1
