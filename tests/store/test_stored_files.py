"""What earlier versions stored must keep opening."""

import json
import runpy
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, assert_delivered, succeed
from written_out import TABLE

from simband import Solution, System, draw_channels, evaluate, load_model, load_results, solve
from simband.store.model_file import read_model
from simband.store.solution_file import read_solution
from simband.store.sweep_file import read_sweep

# These files are never written again. A new format gets a folder of its own.
FORMAT_1 = ROOT / "tests" / "data" / "format-1"
FORMAT_2, FORMAT_3 = FORMAT_1.with_name("format-2"), FORMAT_1.with_name("format-3")
FORMAT_4, FORMAT_5 = FORMAT_1.with_name("format-4"), FORMAT_1.with_name("format-5")
FORMAT_6 = FORMAT_1.with_name("format-6")
SYSTEM = System(rows=1, columns=2, distance=5)


def test_a_format_1_model_gives_the_rates_that_it_gave(no_user_dropped):
    model = load_model(FORMAT_1 / "mbdu.h5")
    assert len(model.learning_curve) == 2
    found = solve(SYSTEM, model.solver, draw_channels(SYSTEM, 2)).rate
    np.testing.assert_allclose(found, [3.98140674, 3.94824077], rtol=1e-5)


def test_a_format_1_phasor_runs_in_todays_search_and_is_no_worse(no_user_dropped):
    found = solve(SYSTEM, load_model(FORMAT_1 / "phasor.h5").solver, draw_channels(SYSTEM, 2)).rate
    assert np.all(found >= np.array([3.66874453, 5.35282555]) * (1 - 1e-5))


def test_a_format_1_solution():
    arrays = read_solution(FORMAT_1 / "solution.h5").by_sample
    names = "phases", "precoders", "rate", "evaluations", "seconds"
    assert_delivered(
        SYSTEM, Solution(**{name: arrays[name] for name in names}), draw_channels(SYSTEM, 2).fading
    )


def test_a_format_1_sweep():
    result = read_sweep(FORMAT_1 / "sweep.h5")
    assert (result.methods, result.points.tolist()) == (("gd", "du"), [1, 2])
    assert result.rate.mean() == pytest.approx(4.546592056)
    assert result.claims[0].beats == ("gd",)


def test_a_format_2_solution_with_a_cell_table_and_a_ray():
    solution = read_solution(FORMAT_2 / "solution.h5")
    system, arrays = replace(SYSTEM, cell=TABLE, rician_factor_db=3, azimuth=20), solution.by_sample
    assert solution.configuration["system"] == json.loads(json.dumps(system.described())) | {
        "cell": solution.configuration["system"]["cell"]
    }
    scored = evaluate(system, draw_channels(system, 2), arrays["phases"], arrays["precoders"])
    for name in "user_rates", "effective_channel", "states":
        np.testing.assert_allclose(arrays[name], getattr(scored, name), rtol=1e-6)
    assert solution.state_names.tolist() == list("01234567") and np.all(arrays["azimuths"] == 20)


def test_a_format_2_sweep_and_model():
    result = read_sweep(FORMAT_2 / "sweep.h5")
    assert (result.rate_unit, result.repeats[:, 0].tolist()) == ("bit/s/Hz", [1, 1, 2, 2])
    assert [curve.line for curve in result.curves] == [0, 1, 0, 1]
    np.testing.assert_allclose(np.nansum(result.arrays["user_rates"], axis=-1), result.rate)
    np.testing.assert_allclose(result.convergence[:, -1, -1], result.rate[:, -1].mean(axis=-1))
    found = solve(SYSTEM, load_model(FORMAT_2 / "phasor.h5").solver, draw_channels(SYSTEM, 2)).rate
    np.testing.assert_allclose(found, [7.179352, 7.135231], rtol=1e-3)


def test_a_format_3_solution_with_planes_places_and_a_target():
    arrays = read_solution(FORMAT_3 / "solution.h5").by_sample
    keys = {
        "ground_plane": 0.25,
        "placement": {"distance": (3, 9)},
        "weights": (2, 1),
        "consumption": {"fixed": 1},
        "targets": [{"azimuth": 30, "min_gain_db": -40}],
    }
    system = System(rows=1, columns=2, **keys)
    design = arrays["phases"], arrays["precoders"]
    scored = evaluate(system, draw_channels(system, 2), *design, goal="energy-efficiency")
    for name in "score", "power", "weighted_rate", "efficiency", "target_gain", "distances":
        np.testing.assert_allclose(arrays[name], getattr(scored, name), rtol=1e-6)
    assert np.array_equal(arrays["feasible"], scored.feasible)


def test_a_format_3_sweep_and_model_with_a_receiver():
    result = read_sweep(FORMAT_3 / "sweep.h5")
    assert result.claims[0].measure == "weighted-rate"
    np.testing.assert_allclose(
        result.samples("weighted-rate"), result.arrays["user_rates"] @ [2, 1]
    )
    assert result.start[:, 0].tolist() == ["random", "prepared"]
    system, solver = replace(SYSTEM, receiver_layers=1), load_model(FORMAT_3 / "mbdu.h5").solver
    assert solver.options == {"mu": 2}
    found = solve(system, solver, draw_channels(system, 2)).rate
    np.testing.assert_allclose(found, [0.1810955, 0.7963579], rtol=1e-4)


def test_a_format_4_sweep_with_a_users_goal_and_measure():
    results = load_results(FORMAT_4 / "sweep.h5")
    np.testing.assert_array_equal(results["halved"], results["rate"] / 2)
    np.testing.assert_allclose(results["band_rates"].sum(axis=-1), results["rate"])
    np.testing.assert_allclose(results["score"], np.sqrt(results["user_rates"] + 0.01).sum(axis=-1))
    assert results.summary("score").unit == "√(Mbit/s)" and results.points.tolist() == [1, 10]
    assert [each.verdict for each in results.verdicts] == ["holds", "not tested"]
    assert read_sweep(results.path).plot_points == {"cdf": (0,)}


def test_a_format_4_solution_and_model_of_a_users_unfolded_solver(no_user_dropped):
    results = load_results(FORMAT_4 / "solution.h5")
    scored = evaluate(SYSTEM, draw_channels(SYSTEM, 2), results["phases"], results["precoders"])
    np.testing.assert_allclose(results["band_rates"], scored.band_rates, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(results["halved"], scored.rate / 2, rtol=1e-6)
    rule = runpy.run_path(str(FORMAT_4 / "own.py"))["Rule"]
    solver = load_model(FORMAT_4 / "rule.h5", rule).solver
    assert [each.shape for each in solver.parameters.values()] == [(1, 2, 2), (3, 2)]
    assert solve(SYSTEM, solver, draw_channels(SYSTEM, 2)).rate.mean() == pytest.approx(4.23, 2e-3)
    assert read_model(FORMAT_4 / "rule.h5").label == "My rule"


def test_a_format_4_neural_model_keeps_its_rates(no_user_dropped):
    system = System(rows=2, columns=3)
    found = solve(system, load_model(FORMAT_4 / "neural.h5").solver, draw_channels(system, 2)).rate
    np.testing.assert_allclose(found, [4.50964592, 4.62130111], rtol=1e-4)


def test_format_5_with_validation_channels():
    result = read_sweep(FORMAT_5 / "sweep.h5")
    assert result.claims[0].better == "lower" and result.training[1, 0].startswith("'auto'")
    assert np.isnan(result.validation[0]).all() and np.all(result.validation[1] > 0)
    model = load_model(FORMAT_5 / "neural.h5")
    assert model.validation.shape == (12,) and "evolution" in model.summary
    found = solve(SYSTEM, model.solver, draw_channels(SYSTEM, 2)).rate
    np.testing.assert_allclose(found, load_results(FORMAT_5 / "solution.h5")["rate"], rtol=1e-4)


def test_format_6_with_costs():
    result = read_sweep(FORMAT_6 / "sweep.h5")
    assert (result.reading, result.claims[0].figure, result.point_labels) == (
        "Ours",
        "2",
        ["2", "4"],
    )
    assert result.log_axes == {"rate": "y"} and result.heatmap_measure == "power"
    assert result.learned_parameters[:, 0].tolist() == [0, 0, 8, 8]
    assert np.all(result.arrays["seconds_alone"] > 0)
    model = load_model(FORMAT_6 / "mbdu.h5")
    found = solve(SYSTEM, model.solver, draw_channels(SYSTEM, 2)).rate
    np.testing.assert_allclose(found, load_results(FORMAT_6 / "solution.h5")["rate"], rtol=1e-4)
    assert model.seconds > 0


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4, FORMAT_5, FORMAT_6])
def test_every_sample_plots_and_exports(empty, folder):
    files = [shutil.copy(path, empty) for path in folder.glob("*.h5")]
    assert not succeed("plot", *files).err
    succeed("export", *files)
    assert len(list(empty.glob("*.mat"))) == len(files)
