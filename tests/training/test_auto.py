"""Training with no settings, by evolution, and on validation channels."""

import runpy
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CLEAR, ROOT, TINY, lead, refuse, run, stored, succeed

import simband
from simband import Channels, Objective, Training, draw_channels, make_solver, solve, train
from simband.errors import SimbandWarning
from simband.training.channel_sets import given_sets
from simband.training.coordinates import coordinate_for

SYSTEM = replace(TINY, distance=50)
SHORT = Training(epochs=8, channels=16, validation=20)
RmsMomentum = runpy.run_path(str(ROOT / "examples/rms_momentum.py"))["RmsMomentum"]
SMALL = """\
system: {rows: 2, columns: 2}
solver: {stages: 2, outer: 1}
training: {epochs: 4, channels: 8}
evaluation: {channels: 6}
"""


class Adam(simband.UnfoldedSolver):
    def stage_parameters(self, system):
        return {"step": 0.1, "b1": 0.9, "b2": 0.99}

    def update(self, phases, memory, parameters, at):
        gradient = at(phases).gradient()
        mean = parameters["b1"] * memory.get("mean", 0) + (1 - parameters["b1"]) * gradient
        square = parameters["b2"] * memory.get("square", 0) + (1 - parameters["b2"]) * gradient**2
        step = parameters["step"] * mean / np.sqrt(square + 1e-30)
        return phases + step, {"mean": mean, "square": square}


class Thresholds(simband.UnfoldedSolver):
    """It assigns, takes signs, and asks for as many points as its data need."""

    def stage_parameters(self, system):
        return {"turn": 0.05, "threshold": 0.5}

    def update(self, phases, memory, parameters, at):
        here = at(phases)
        gradient = here.gradient()
        size = np.abs(gradient).mean(axis=(1, 2), keepdims=True)
        turn = float(parameters["turn"]) * np.sign(gradient)
        turn[np.abs(gradient) < parameters["threshold"] * size] = 0
        if parameters["threshold"] > 0.5:
            turn[at(phases + turn).value < here.value] /= 2
        return phases + turn, {}


def gain(solver, model):
    test = draw_channels(SYSTEM, 100)
    return lead(solve(SYSTEM, model.solver, test).rate, solve(SYSTEM, solver, test).rate)


@pytest.mark.parametrize("kind", [Adam, Thresholds, type(make_solver("mbdu"))])
def test_trials_in_one_batch_are_the_runs_alone(kind):
    solver = kind(stages=3, outer=2, tolerance=0)
    first = solver.initial_parameters(SYSTEM)
    trials = [{name: factor * x for name, x in first.items()} for factor in (0.8, 1.005, 0.9)]
    channels = draw_channels(SYSTEM, 3)
    starts = channels.random_phases(SYSTEM)
    together, _ = solver.run_trials(
        Objective(SYSTEM, channels, tolerance=0).problem, starts, trials
    )
    for sample, trial in enumerate(trials):
        one = slice(sample, sample + 1)
        objective = Objective(SYSTEM, channels[one], tolerance=0)
        alone = replace(solver, parameters=trial).run(objective, starts[one])
        np.testing.assert_allclose(together[one], alone, atol=1e-6)


def test_a_trial_that_fails_leaves_the_others_alone():
    solver = Adam(stages=2, outer=1)
    first = solver.initial_parameters(SYSTEM)
    channels = draw_channels(SYSTEM, 2)
    trials = [first | {"b2": first["b2"] + 1}, first]
    problem = Objective(SYSTEM, channels).problem
    ends, _ = solver.run_trials(problem, channels.random_phases(SYSTEM), trials)
    assert np.isnan(ends[0]).all() and np.isfinite(ends[1]).all()


@pytest.mark.parametrize("method", ["auto", "evolution", "backprop"])
def test_every_method_gains_and_repeats_its_bits(method):
    solver = make_solver("mbdu", stages=3, outer=1)
    seen = []
    model = train(SYSTEM, solver, replace(SHORT, method=method), on_epoch=seen.append)
    assert gain(solver, model) > CLEAR
    assert seen == model.learning_curve.tolist() and len(seen) == len(model.validation_curve) == 8
    validation = draw_channels(SYSTEM, 20, stream="validation")
    np.testing.assert_array_equal(model.validation, solve(SYSTEM, model.solver, validation).rate)
    assert model.validation.mean() == np.nanmax(model.validation_curve)
    again = train(SYSTEM, solver, replace(SHORT, method=method))
    np.testing.assert_array_equal(again.validation, model.validation)
    assert ("evolution" in model.summary) == (method != "backprop")
    assert ("backpropagation" in model.summary) == (method != "evolution")


def test_a_rule_with_no_derivative_trains():
    solver = Thresholds(stages=3, outer=1)
    assert gain(solver, train(SYSTEM, solver, replace(SHORT, method="evolution"))) > CLEAR
    with pytest.warns(SimbandWarning, match=r"test_auto.py:\d+: .* by evolution alone"):
        assert gain(solver, train(SYSTEM, solver, SHORT)) > CLEAR


@pytest.mark.parametrize(
    "keys", [{}, {"method": "evolution"}, {"method": "backprop", "learning_rate": 0.03}], ids=str
)
def test_a_decay_that_must_stay_below_1_does(keys):
    solver = Adam(stages=3, outer=1)
    model = train(SYSTEM, solver, replace(SHORT, **keys))
    assert model.solver.parameters["b2"].max() <= 1 and gain(solver, model) > CLEAR


@pytest.mark.parametrize("method", ["auto", "evolution", "backprop"])
def test_bounds_hold(method):
    class Bounded(RmsMomentum):
        bounds = {"log_step": (None, -3), "momentum": (0.5, 0.6)}  # noqa: RUF012

        def stage_parameters(self, system):
            return {"log_step": -3.5, "momentum": 0.5}

    training = replace(SHORT, method=method, epochs=4, learning_rate=0.5)
    learned = train(SYSTEM, Bounded(stages=3, outer=1), training).solver.parameters
    assert -3.5 < learned["log_step"].max() <= -3
    assert learned["momentum"].min() >= 0.5 and learned["momentum"].max() <= 0.6


@given(
    st.sampled_from([-np.inf, -1, 0.2]),
    st.sampled_from([np.inf, 0.9, 3]),
    st.sampled_from([None, 0.1]),
    st.floats(-50, 50),
)
def test_coordinates_invert_stay_in_range_and_have_their_slope(low, high, unit, far):
    values = np.array([0.3, 0.8])
    coordinate = coordinate_for(values, low, high, unit)
    here = coordinate.of(values)
    np.testing.assert_allclose(coordinate.values(here), values)
    assert low <= coordinate.values(here + far).min() <= coordinate.values(here + far).max() <= high
    slopes = (coordinate.values(here + 1e-6) - coordinate.values(here - 1e-6)) / 2e-6
    np.testing.assert_allclose(slopes, coordinate.slopes(values), rtol=1e-6)


def test_the_untrained_model_is_kept_if_none_is_better():
    solver = RmsMomentum(stages=2, outer=1)
    training = Training(method="backprop", validation=8, epochs=30, channels=2, learning_rate=10)
    with pytest.warns(SimbandWarning, match="no better than it began"):
        model = train(SYSTEM, solver, training)
    assert np.all(model.solver.parameters["log_step"] == -1)
    assert len(model.learning_curve) == 15  # it stopped early


def test_a_parameter_with_no_effect_is_a_warning_and_stays():
    class Ablated(RmsMomentum):
        def update(self, phases, memory, parameters, at):
            return super().update(phases, memory, {**parameters, "momentum": 0}, at)

    for method in "auto", "backprop":
        with pytest.warns(SimbandWarning, match="'momentum' of .* has no effect"):
            model = train(
                SYSTEM, Ablated(stages=2, outer=1), replace(SHORT, method=method, epochs=2)
            )
        assert np.all(model.solver.parameters["momentum"] == 0.5)
        assert np.any(model.solver.parameters["log_step"] != -1)


def test_validation_channels_are_held_out_of_given_ones():
    fading = draw_channels(TINY, 6).fading
    sets = given_sets(Channels(np.tile(fading, (4, 1, 1, 1))), Training(method="auto"))
    trained_on = {each.tobytes() for each in next(sets.epochs).fading}
    assert trained_on and trained_on.isdisjoint(each.tobytes() for each in sets.validation.fading)
    with pytest.raises(simband.InputError, match=r"training\.validation"):
        given_sets(Channels(fading), Training(validation=6))
    assert len(next(given_sets(Channels(fading), Training(method="backprop")).epochs)) == 6


def test_who_gets_which_method_and_keys():
    def used(solver, source=None, **keys):
        training = simband.load_config(
            {**(source or {}), "training": {"epochs": 0, **keys}}
        ).training
        found = train(TINY, solver, training).configuration["training"]
        return found["method"], found["learning_rate"]

    mbdu = make_solver("mbdu")
    assert used(mbdu) == ("backprop", 1e-3)
    assert used(mbdu, {"preset": "grounded"})[0] == used(RmsMomentum())[0] == "auto"
    assert used(mbdu, {"preset": "grounded"}, method="backprop") == ("backprop", 1e-3)
    assert used(RmsMomentum(), learning_rate=1e-3) == ("auto", 1e-3)
    own = {"preset": "mine", "presets": {"mine": {"training": {"learning_rate": 0.02}}}}
    assert used(RmsMomentum(), own) == ("auto", 0.02)
    with pytest.raises(simband.InputError, match="no backward pass"):
        used(make_solver("phasor"), method="backprop")


def test_a_sweep_trains_all_its_methods_alike(empty):
    rows = "[du, {method: mbdu, set: {training.method: backprop}}, phasor]"
    sweeps = f"sweeps: {{s: {{vary: system.power, values: [1], methods: {rows}}}}}"
    Path("experiments.yaml").write_text(SMALL + sweeps)
    said = succeed("sweep").out
    models = [
        simband.load_model(f"results/{name.decode()}")
        for name in stored("results/s.h5", "model").flat
    ]
    assert [each.configuration["training"]["method"] for each in models] == [
        "auto",
        "backprop",
        "auto",
    ]
    assert "'auto' training for 'DU', 'Phasor'; 'backprop' training for 'MBDU'" in said
    assert "Trained by backpropagation for 1 epoch, then evolution for 3 epochs: 'DU'" in said


def test_the_command_says_what_it_did(empty):
    Path("experiments.yaml").write_text(SMALL)
    assert "training.method=auto trains it further" in succeed("train").out
    said = succeed("train", "--set", "training.method=auto").out
    assert simband.load_model("model.h5").summary in said and "further" not in said


def test_a_sweep_over_a_training_key_shows_the_validation_value(empty):
    claim = "{text: T, method: du, beats: du, at: 0.01, against_at: 1e-9, measure: validation}"
    sweep = (
        f"vary: training.learning_rate, values: [1e-9, 0.01], methods: [gd, du], claims: [{claim}]"
    )
    Path("experiments.yaml").write_text(
        f"{SMALL}sweeps: {{s: {{{sweep}, plots: [validation, learning]}}}}"
    )
    assert "Choose training.learning_rate by the validation value" in succeed("sweep").out
    results = simband.load_results("results/s.h5")
    model = simband.load_model(f"results/{results['model'][1, 1]}")
    assert results.summary("validation").mean[1, 1] == pytest.approx(model.validation.mean())
    assert np.isnan(results["validation"][0]).all() and results.verdicts[0].verdict == "holds"
    assert len(results.plot("learning").lines) == 2
    succeed("plot")
    succeed("export", "--format", "csv", "--format", "mat", "--format", "tex")
    assert "du_validation" in Path("results/s-summary.csv").read_text()


def test_a_model_is_not_tested_on_its_validation_channels(empty):
    Path("experiments.yaml").write_text(SMALL)
    system = simband.load_config().system
    np.savez("test.npz", fading=draw_channels(system, 3, stream="validation").fading)
    assert "flatter" in refuse("train", "--method=phasor", "--set=evaluation.file=test.npz")


FRAGILE = """
import numpy as np, simband
class Fragile(simband.UnfoldedSolver):
    calls = 0
    def stage_parameters(self, system):
        return {"step": 0.1}
    def update(self, phases, memory, parameters, at):
        Fragile.calls += isinstance(phases, np.ndarray)  # not while it is traced
        return phases + parameters["step"] * at(phases).gradient() / (Fragile.calls < 300), {}
"""


def test_a_training_that_cannot_go_on_leaves_its_best_model(empty):
    Path("mine.py").write_text(FRAGILE)
    Path("experiments.yaml").write_text(
        SMALL.replace("epochs: 4", "method: backprop, validation: 4")
    )
    outcome = run("train", "--method", "mine.py:Fragile")
    assert outcome.code == 1 and "'step' at 0.1" in outcome.err and "model.h5" in outcome.err
    assert stored("model.h5", "parameters/step").min() > 0.1


def test_the_readmes_rule_needs_no_settings():
    solver = RmsMomentum(stages=3, outer=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert gain(solver, train(SYSTEM, solver, Training(epochs=10))) > CLEAR
