"""A user's unfolded solver: its gradient, its training, and its mistakes."""

import inspect
import runpy
import shutil
import tracemalloc
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, THREE_BANDS, TINY, TINY_YAML, error, succeed

import simband
from simband import Objective, RunError, Training, check_backprop, draw_channels, solve, train
from simband.errors import SimbandWarning
from simband.objective.schedules import Alternation, Held
from simband.training import backprop
from simband.training.backprop import backpropagate

SYSTEM = replace(TINY, bands=THREE_BANDS, distance=50)
SHORT = Training(epochs=2, channels=4, method="backprop")
RmsMomentum = runpy.run_path(str(ROOT / "examples/rms_momentum.py"))["RmsMomentum"]


class ForwardMbdu(simband.UnfoldedSolver):
    step_sizes = ("band_steps",)

    def stage_parameters(self, system):
        return {"band_steps": [self.step] * len(system.bands), "momentum": 0.2, "look_ahead": 0.5}

    def update(self, phases, memory, parameters, at):
        velocity = memory.get("velocity", 0)
        phases += parameters["look_ahead"] * velocity
        velocity = parameters["momentum"] * velocity + at(phases).gradient(parameters["band_steps"])
        return phases + velocity, {"velocity": velocity}


class Everything(simband.UnfoldedSolver):
    """It reads all that can be differentiated, some constants, and a memory of every kind."""

    keeps_memory = allocates_each_stage = True

    def stage_parameters(self, system):
        return {"trial": 0.1, "mix": np.ones((2, 1))}

    def shared_parameters(self, system, rng):
        return {"matrix": rng.standard_normal((system.phase_shape[1],) * 2) / 9, "decay": 0.5}

    def update(self, phases, memory, parameters, at):
        here = at(phases)
        q = (here.band_phasors.conj() * here.turn_rates).sum(axis=1)
        q = q / np.abs(q).mean(axis=(1, 2), keepdims=True) + 0.3j * memory.get("complex", 0)
        there = at(phases + parameters["trial"] * q.imag)
        gain = (there.value - here.value) / here.user_rates.sum(axis=1)
        history = memory.get("history", np.zeros((2, *phases.shape)))
        scale = parameters["decay"] * memory.get("unbatched", np.ones(2))
        step = q.real @ parameters["matrix"] + gain[:, None, None] + scale[0] * history[1]
        step = step + np.tanh(there.band_gradients[:, 0]) * parameters["mix"].sum()
        count = memory.get("count", 1)
        memory = {"complex": q, "history": np.stack([step, history[0]]), "unbatched": scale}
        return phases + 0.1 * step / count, {**memory, "count": count + 1}


@pytest.mark.parametrize(
    "settings",
    [{}, {"backprop": "blockwise"}, {"cut_every": 2, "hessian_scale": 0.6}],
    ids=str,
)
@pytest.mark.parametrize("precoding", ["water-filling", "none"])
def test_mbdu_written_forward_only_has_the_same_gradient(settings, precoding):
    channels = draw_channels(SYSTEM, 3)
    keys = {"stages": 3, "outer": 2, "gradient": "normalised", "step": 0.02, "precoding": precoding}
    by_hand, traced = (
        backpropagate(
            solver,
            solver.schedule_for(
                Objective(SYSTEM, channels, precoding=precoding, tolerance=0).problem
            ),
            channels.random_phases(SYSTEM),
            Training(**settings),
        )[1]
        for solver in (simband.make_solver("mbdu", **keys), ForwardMbdu(**keys))
    )
    for name in by_hand:
        assert error(traced[name], by_hand[name]) < 1e-8


def test_it_is_trained_as_mbdu_is():
    training = replace(SHORT, channels=5, step_scale="log", backprop="blockwise")
    keys = {"stages": 2, "outer": 2, "tolerance": 0}
    ours, theirs = (
        train(SYSTEM, solver, training, seed=3)
        for solver in (simband.make_solver("mbdu", **keys), ForwardMbdu(**keys))
    )
    np.testing.assert_allclose(theirs.learning_curve, ours.learning_curve, rtol=1e-8)
    for name, values in ours.solver.parameters.items():
        np.testing.assert_allclose(theirs.solver.parameters[name], values, rtol=1e-7)


@pytest.mark.parametrize(
    ("system", "settings"),
    [
        ({}, {}),
        ({"cell": "delay-line"}, {"precoding": "wmmse"}),
        ({"model": "cascade"}, {"precoding": "none", "goal": "max-min"}),
        ({"ground_plane": 0.25, "phase_bits": 2}, {"precoding": "zero-forcing"}),
        ({"receiver_layers": 1}, {"precoding": "svd"}),
    ],
    ids=str,
)
def test_the_gradient_of_any_rule_against_differences(system, settings):
    solver = Everything(stages=2, outer=2, **settings)
    assert check_backprop(replace(TINY, **system), solver) < 1e-5


def test_the_check_sees_a_wrong_gradient(monkeypatch):
    monkeypatch.setattr("simband.objective.point.Point.phasor_pullback", lambda *_: 0)
    assert check_backprop(SYSTEM, RmsMomentum(stages=3, outer=1)) > 1e-2


def test_the_example_learns_and_its_model_is_stored(tmp_path):
    solver = RmsMomentum(stages=3, outer=1)
    model = train(SYSTEM, solver, Training(epochs=4, channels=16, learning_rate=0.05))
    simband.save_model(tmp_path / "own.h5", model)
    trained = simband.load_model(tmp_path / "own.h5", RmsMomentum).solver
    test = draw_channels(SYSTEM, 40)
    gain = solve(SYSTEM, trained, test).rate - solve(SYSTEM, solver, test).rate
    assert gain.mean() > 2 * gain.std() / np.sqrt(len(gain))


def test_each_further_call_of_at_is_an_evaluation():
    solution = solve(TINY, Everything(stages=3, outer=2), draw_channels(TINY, 2))
    assert solution.evaluations.tolist() == [12, 12]


def test_the_start_is_learned_along_its_gradient():
    class Learner(ForwardMbdu):
        learns_start = True

    solver = Learner(stages=2, outer=1, start="prepared", tolerance=0, step=0.01)
    channels = draw_channels(TINY, 1)
    starts = channels.random_phases(TINY)
    problem = Objective(TINY, channels, tolerance=0).problem
    _, gradients = backpropagate(solver, solver.schedule_for(problem), starts)
    first = problem.solved(starts).allocation

    class FirstAllocation(Alternation):
        def before_outer(self, held, phases, outer):
            return Held(first)

    def end(phases):
        schedule = FirstAllocation(problem, outer=1)
        *_, stage = solver.unroll(schedule, phases, solver.scaled_parameters(TINY))
        return stage.new_phases

    last = problem.solved(end(starts), first).allocation

    def rate(phases):
        return problem.evaluate(end(phases), last).value[0]

    turn = 1e-6 * np.random.default_rng(0).standard_normal(starts.shape)
    expected = (rate(starts + turn) - rate(starts - turn)) / 2
    assert np.sum(gradients[backprop.START] * turn) == pytest.approx(expected, rel=1e-4)
    before, after = (
        train(TINY, solver, replace(SHORT, epochs=n, channels=2)).solver for n in (0, 1)
    )
    turned = np.angle(np.exp(1j * (after.prepared_start.phases - before.prepared_start.phases)))
    np.testing.assert_allclose(np.abs(turned), 1e-3, rtol=0.05)  # one step of Adam


def test_a_long_unroll_holds_one_trace_at_a_time():
    class Wide(RmsMomentum):
        def update(self, phases, memory, parameters, at):
            wide = np.tanh(parameters["momentum"] * phases[..., None] * np.ones(10_000))  # 1 MB
            return super().update(phases + 0 * wide.mean(axis=-1), memory, parameters, at)

    def peak(stages):
        tracemalloc.start()
        train(
            TINY, Wide(stages=stages, outer=1), replace(SHORT, epochs=1, channels=1, validation=1)
        )
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(30) < peak(3) + 5e6


def test_a_recipe_fills_the_keys_that_nobody_set():
    class Quick(RmsMomentum):
        recipe = {"epochs": 3, "channels": 2, "learning_rate": 0.1}  # noqa: RUF012

    def used(training):
        keys = train(TINY, Quick(stages=1, outer=1), training).configuration["training"]
        return keys["epochs"], keys["learning_rate"]

    assert used(None) == (3, 0.1)
    assert used(Training(learning_rate=1e-3)) == (3, 1e-3)
    assert used(replace(Training(), epochs=1)) == (1, 0.1)


def test_fresh_channels_are_never_met_twice(monkeypatch):
    firsts = []

    def recorded(*arguments, **keys):
        firsts.extend([keys["first"]] if keys["stream"] == "training" else [])
        return draw_channels(*arguments, **keys)

    monkeypatch.setattr("simband.training.channel_sets.draw_channels", recorded)
    for repeat in 0, 1:
        training = replace(SHORT, sampling="fresh")
        train(TINY, simband.make_solver("du", stages=1, outer=1), training, repeat=repeat)
    assert firsts == [0, 4, 8, 12]


def test_an_own_fit_sees_the_settings_and_reports_a_curve():
    class Fitted(RmsMomentum):
        def fit(self, system, channels, training, on_epoch):
            for epoch in range(training.epochs):
                on_epoch(epoch + len(channels))
            return {}

    seen = []
    assert train(TINY, Fitted(), SHORT, on_epoch=seen.append).learning_curve.tolist() == [4, 5]
    assert seen == [4, 5]


def test_a_run_that_ends_where_it_began_is_reported():
    training = Training(epochs=10, channels=2, learning_rate=10, step_scale="log")
    with pytest.warns(SimbandWarning, match="training DU ended no better than it began"):
        # So many stages climb well at first, and wild steps cannot match that by luck.
        train(TINY, simband.make_solver("du", stages=12, outer=1), training)


class Misshapen(simband.UnfoldedSolver):
    def stage_parameters(self, system):
        return {"step": 0.01}

    def update(self, phases, memory, parameters, at):
        return phases + parameters["step"] * np.ones(phases.shape[2] + 1), {}


def test_a_shape_error_tells_the_axes():
    with pytest.raises(RunError, match=r"broadcast.*\[sample, layer, atom\], here \(2, "):
        simband.solve(TINY, Misshapen(), simband.draw_channels(TINY, 2))


def test_the_command_says_if_training_did_harm(empty):
    tiny = "--set=system={rows: 2, columns: 2, distance: 5}", "--set=evaluation.channels=8"
    shutil.copy(ROOT / "examples" / "rms_momentum.py", "mine.py")
    for rate, is_harmed in (0.03, False), (10, True):
        training = (
            f"--set=training={{method: backprop, epochs: 1, channels: 2, learning_rate: {rate}}}"
        )
        said = succeed("train", "--method=mine.py:RmsMomentum", "--outer=1", *tiny, training)
        assert ("no better than it began" in said.err) == is_harmed


def test_steps_that_are_far_too_short_are_reported():
    (caution,) = simband.make_solver("gd", gradient="raw").step_cautions(simband.System(power=1e-5))
    assert "hardly move" in caution
    assert not simband.make_solver("gd").step_cautions(simband.System())


def test_a_goal_with_no_hash_is_normalised_by_what_it_is_now():
    @dataclass
    class Scaled(simband.Goal):
        factor: float = 1.0

        def value(self, outcome):
            return self.factor * outcome.user_rates.sum()

    goal = Scaled()
    solver = simband.make_solver("gd", precoding="wmmse", goal=goal, gradient="normalised")
    step = solver.scaled_parameters(TINY)["step"]
    goal.factor = 4.0
    np.testing.assert_allclose(solver.scaled_parameters(TINY)["step"], step / 4, rtol=0.1)


def wrong_shape(self, phases, memory, parameters, at):  # here
    return phases[0] + parameters["step"], {}


def no_memory(self, phases, memory, parameters, at):  # here
    return phases + parameters["step"]


def bad_broadcast(self, phases, memory, parameters, at):
    return phases + np.ones(5), {}  # here


def bad_question(self, phases, memory, parameters, at):
    return at(phases[0, 0]).gradient(), {}  # here


def assigns(self, phases, memory, parameters, at):
    phases[:, 0] = parameters["step"]  # here
    return phases, {}


def makes_a_number(self, phases, memory, parameters, at):
    return phases + float(parameters["step"]), {}  # here


def late_nan(self, phases, memory, parameters, at):
    root = np.sqrt(memory.get("left", 1.0))  # here
    return phases + at(phases + root).gradient(), {"left": -1.0}


def root_of_zero(self, phases, memory, parameters, at):  # here
    return phases + parameters["step"] + np.sqrt(parameters["step"] * 0), {}


def mixes_samples(self, phases, memory, parameters, at):  # here
    gradient = at(phases).gradient()
    return phases + parameters["step"] * gradient / np.abs(gradient).max(), {}


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (wrong_shape, r"shape \(2, 6\); return real phases of shape \(\d+, 2, 6\)"),
        (no_memory, "must return the phases and a dict"),
        (bad_broadcast, "could not be broadcast"),
        (bad_question, "'phases' has shape"),
        (assigns, "np.where"),
        (makes_a_number, "Python number"),
        (late_nan, "NaN or infinity at stage 2"),
        (root_of_zero, "'step' a gradient that is not finite"),
        (mixes_samples, "samples stay apart"),
    ],
)
def test_a_mistake_gets_one_line_with_its_place(rule, message):
    members = {"update": rule, "stage_parameters": lambda self, system: {"step": 0.5}}
    solver = type("Mine", (simband.UnfoldedSolver,), members)(stages=2, outer=1)
    lines, first = inspect.getsourcelines(rule)
    line = first + next(i for i, text in enumerate(lines) if "# here" in text)
    with pytest.raises(RunError, match=f"test_unfolded.py:{line}: .*{message}") as caught:
        train(TINY, solver, SHORT)
    assert "\n" not in str(caught.value)


def test_a_model_that_does_not_fit_the_system_is_refused():
    model = train(TINY, Everything(stages=2, outer=1), SHORT)
    larger = replace(TINY, rows=3)
    with pytest.raises(simband.InputError, match=r"test_unfolded.py:\d+: .*'matrix'.*\(9, 9\)"):
        solve(larger, model.solver, draw_channels(larger, 1))


def test_the_commands_train_draw_and_reuse_a_users_rule(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples/rms_momentum.py", tmp_path)
    own = "rms_momentum.py:RmsMomentum"
    Path("experiments.yaml").write_text(TINY_YAML.replace("[gd, mbdu]", f"[{own}]"))
    succeed("train", "--method", own, "--out", "own.h5")
    assert len(simband.load_model("own.h5", RmsMomentum).learning_curve) == 2
    succeed("solve", "--method", own, "--model", "own.h5")
    arguments = "sweep", "--set", "sweeps.tiny.plots=[learning, parameters]"
    assert RmsMomentum.label in succeed(*arguments).out
    assert "(0 jobs computed" in succeed(*arguments).out
    succeed("plot")
    assert {"tiny-learning.png", "tiny-parameters.png"} <= {x.name for x in tmp_path.rglob("*")}
