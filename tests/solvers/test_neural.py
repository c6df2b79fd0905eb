import ast
import inspect
from dataclasses import replace

import numpy as np
import pytest
from support import CLEAR, THREE_BANDS, TINY, lead

import simband
from simband import Training, check_backprop, draw_channels, make_solver, solve, train
from simband.solvers import neural

SYSTEM = replace(TINY, distance=50)


@pytest.fixture(scope="module")
def model():
    return train(SYSTEM, make_solver("neural", stages=3, outer=1), Training(epochs=3))


def test_it_uses_only_public_names():
    source = inspect.getsource(neural)
    nodes = list(ast.walk(ast.parse(source)))
    assert not [n for n in nodes if isinstance(n, ast.ImportFrom) and "simband" in n.module]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert {n.attr for n in attributes if ast.unparse(n.value) == "simband"} <= {*simband.__all__}
    assert not [node.attr for node in attributes if node.attr.startswith("_")]
    assert len(source.splitlines()) < 200


@pytest.mark.parametrize("precoding", ["water-filling", "wmmse", "none"])
def test_its_training_gradient_against_differences(precoding):
    solver = make_solver("neural", stages=2, outer=2, precoding=precoding, start="random")
    assert check_backprop(replace(SYSTEM, cell="delay-line"), solver) < 1e-5


def test_trained_it_beats_itself_and_phasor(model):
    channels = draw_channels(SYSTEM, 300)
    trained = solve(SYSTEM, model.solver, channels)
    assert set(trained.evaluations) == {3}
    assert model.configuration["training"]["sampling"] == "fresh"
    for method in "neural", "phasor":
        untrained = solve(SYSTEM, make_solver(method, stages=3, outer=1), channels)
        assert lead(trained.rate, untrained.rate) > CLEAR


def test_a_stored_model_keeps_its_learned_start(model, tmp_path):
    simband.save_model(tmp_path / "neural.h5", model)
    channels = draw_channels(SYSTEM, 2)
    loaded = simband.load_model(tmp_path / "neural.h5").solver
    first, again = (solve(SYSTEM, each, channels).rate for each in (model.solver, loaded))
    np.testing.assert_array_equal(again, first)
    assert np.any(solve(SYSTEM, replace(loaded, prepared_start=None), channels).rate != first)


def test_one_model_runs_on_another_system(model):
    other = replace(SYSTEM, rows=3, layers=3, users=3, antennas=3, bands=THREE_BANDS)
    channels = draw_channels(other, 30)
    rates = solve(other, replace(model.solver, start="random"), channels).rate
    assert lead(rates, solve(other, make_solver("random"), channels).rate) > CLEAR


def test_it_never_returns_less_than_its_start(model):
    channels = draw_channels(SYSTEM, 10)
    good = solve(SYSTEM, make_solver("lbfgs", outer=10), channels)
    wild = {**model.solver.parameters, "log_gain": np.full((1, 3), 3.0)}
    rates = solve(
        SYSTEM, replace(model.solver, parameters=wild), replace(channels, phases=good.phases)
    ).rate
    assert np.all(rates >= good.rate * (1 - 1e-4))
