import itertools
from dataclasses import replace

import numpy as np
import pytest
from support import CLEAR, THREE_BANDS, TINY, error, lead

from simband import Band, Objective, RunError, Training, draw_channels, make_solver, solve, train
from simband.channel import estimated_rows
from simband.objective.problem import Problem
from simband.training import backprop
from simband.training.adam import Adam, Clipper
from simband.training.backprop import backpropagate
from simband.training.channel_sets import Batch, drawn_sets
from simband.training.evolution import Evolution, SearchSpace, estimate
from simband.training.gradient_ascent import Ascent, Backpropagation
from simband.training.run import TrainingRun

SYSTEM = replace(TINY, bands=THREE_BANDS, insertion_loss_db=0.3)
CHANNELS = draw_channels(SYSTEM, 2)
STARTS = CHANNELS.random_phases(SYSTEM)


def new_batch():
    return Batch(estimated_rows(SYSTEM, CHANNELS), STARTS, np.arange(len(STARTS)))


def new_run(solver, training):
    solver = replace(solver, parameters=solver.initial_parameters(SYSTEM))
    training = replace(training, channels=1, validation=1)
    sets = drawn_sets(SYSTEM, training, 0, 0)
    return TrainingRun(SYSTEM, solver, training, sets, np.random.default_rng(5), print)


def new_ascent(solver, training):
    run = new_run(solver, training)
    return Ascent(run, Backpropagation().coordinates(run))


class Replaying:
    """Gives P1's answers of its first run again, since backpropagation takes them as constants."""

    def __init__(self, monkeypatch):
        self.answers, self.upcoming, self.rates = [], [], []
        solved = Problem.solved

        def replayed(problem, phases, last=None):
            if self.upcoming:
                point = problem.evaluate(phases, self.upcoming.pop(0))
            else:
                point = solved(problem, phases, last)
                self.answers.append(point.allocation)
            self.rates.append(point.value)
            return point

        monkeypatch.setattr(Problem, "solved", replayed)
        monkeypatch.setattr(Problem, "needs_warm_up", False)  # test_warm_up.py covers that

    def rewind(self):
        self.upcoming, self.rates = list(self.answers), []


PRECODINGS = [
    {"precoding": "wmmse"},
    {"precoding": "zero-forcing"},
    {"precoding": "none", "gradient": "normalised"},
    {"precoding": "none", "goal": "max-min"},
]


@pytest.mark.parametrize(
    ("method", "scale", "mode", "settings"),
    [
        *itertools.product(
            ["du", "mbdu", "mbdu-steps", "mbdu-momentum"],
            ["linear", "log"],
            ["full", "blockwise"],
            [{}],
        ),
        *itertools.product(["du", "mbdu"], ["log"], ["full", "blockwise"], PRECODINGS),
    ],
    ids=str,
)
def test_training_gradient_against_finite_differences(method, scale, mode, settings, monkeypatch):
    solver = make_solver(method, stages=3, outer=2, step=0.005, tolerance=0, **settings)
    training = Training(backprop=mode, step_scale=scale)
    ascent = new_ascent(solver, training)
    p1 = Replaying(monkeypatch)
    values = ascent._adam.values
    values = values * np.random.default_rng(0).uniform(0.9, 1.1, values.shape)

    def rates(changed, block):
        p1.rewind()
        ascent.gradients(changed, new_batch())
        return p1.rates[block + 1 if mode == "blockwise" else -1]

    _, gradient = ascent.gradients(values, new_batch())
    numeric = np.zeros_like(gradient)
    size = 1e-6 if scale == "log" else 1e-7  # a step changes far less with its logarithm
    for block, index in np.ndindex(values.shape):
        step = np.zeros_like(values)
        step[block, index] = size
        numeric[:, block, index] = (rates(values + step, block) - rates(values - step, block)) / (
            2 * size
        )
    assert error(gradient, numeric) < 1e-5


def test_a_remembered_first_point_changes_no_gradient():
    learner = new_ascent(make_solver("mbdu", stages=3, outer=2), Training())
    values, batch = learner._adam.values, new_batch()
    first, again = (learner.gradients(values, batch[order])[1] for order in ([0, 1], [1, 0]))
    np.testing.assert_allclose(again[::-1], first, rtol=1e-3, atol=1e-4 * np.abs(first).max())


def test_recomputing_the_factors_changes_no_bit(monkeypatch):
    solver = make_solver("mbdu", stages=3, outer=2)

    def gradients():
        schedule = solver.schedule_for(Objective(SYSTEM, CHANNELS.fading).problem)
        return backpropagate(solver, schedule, STARTS)[1]

    kept = gradients()
    monkeypatch.setattr(backprop, "TAPE_BYTES", 0)
    recomputed = gradients()
    for name in kept:
        np.testing.assert_array_equal(recomputed[name], kept[name])


@pytest.mark.parametrize("method", ["phasor", "mbdu", "neural"])
def test_evolution_estimates_the_true_slope(method):
    run = new_run(make_solver(method, stages=2, outer=2, tolerance=0), Training(step_scale="log"))
    space = SearchSpace(run, Evolution().coordinates(run))
    _, gradient = estimate(run, space, np.zeros(space.size), new_batch()[:1], spread=1e-6)
    change = np.random.default_rng(5).standard_normal(space.size)

    def rate(coefficients):
        objective = Objective(SYSTEM, CHANNELS.fading[:1], tolerance=0)
        phases = run.solver_with(space.parameters(coefficients)).run(objective, STARTS[:1])
        return objective.allocate(phases).value[0]

    slope = (rate(1e-6 * change) - rate(-1e-6 * change)) / 2e-6
    assert error(gradient, slope * change) < 1e-4


def test_adam_by_hand():
    adam = Adam(np.zeros(1))
    adam.climb(np.array([4.0]), 0.1)
    assert adam.values[0] == pytest.approx(0.1)
    adam.climb(np.array([-2.0]), 0.1)
    mean, square = (0.09 * 4 - 0.1 * 2) / 0.19, (0.000999 * 16 + 0.001 * 4) / 0.001999
    assert adam.values[0] == pytest.approx(0.1 + 0.1 * mean / np.sqrt(square))


def test_one_wild_channel_counts_as_twice_the_median():
    gradients = np.array([[[3.0, 0]], [[3.0, 0]], [[3.0, 0]], [[0, -1e200]]])
    np.testing.assert_allclose(Clipper().clipped_mean(gradients), np.array([[9, -6]]) / 4 / 6)


@pytest.mark.parametrize("method", ["du", "mbdu", "mbdu-steps", "mbdu-momentum"])
def test_training_helps_on_unseen_channels(method):
    system = replace(TINY, distance=50)
    solver = make_solver(method, stages=3, outer=1, start="random")
    model = train(system, solver, Training(epochs=8, channels=16, learning_rate=0.01))
    test = draw_channels(system, 120)
    assert lead(solve(system, model.solver, test).rate, solve(system, solver, test).rate) > CLEAR
    assert len(model.learning_curve) == 8


def test_training_helps_phasor_on_a_deep_stack():
    """Its untrained schedule suits two layers. On seven it gains 1%, which takes many channels."""
    system = replace(TINY, model="cascade", layers=7, pitch=0.5, bands=[Band(3.5e9, 120e3, 2)])
    solver = make_solver("phasor", stages=3, outer=1, start="random")
    model = train(system, solver, Training(epochs=8, channels=128, validation=200))
    test = draw_channels(system, 800)
    assert lead(solve(system, model.solver, test).rate, solve(system, solver, test).rate) > CLEAR
    assert len(model.learning_curve) == 8


@pytest.mark.parametrize(
    ("method", "moved"),
    [
        ("mbdu", {"band_steps", "momentum", "look_ahead"}),
        ("mbdu-steps", {"band_steps"}),
        ("mbdu-momentum", {"momentum", "look_ahead"}),
    ],
)
def test_each_case_learns_only_its_own_parameters(method, moved):
    solver = make_solver(method, stages=2, outer=1)
    learned = train(TINY, solver, Training(epochs=1, channels=2)).solver.parameters
    initial = {"band_steps": 0.1, "momentum": 0.2, "look_ahead": 0.5}
    assert {name for name, value in initial.items() if np.any(learned[name] != value)} == moved


def test_the_first_blocks_do_not_depend_on_how_many_follow():
    recipe = Training(epochs=2, channels=4, backprop="blockwise", step_scale="log", decay="linear")
    short, long = (
        train(TINY, make_solver("mbdu", stages=2, outer=n), recipe).solver for n in (1, 3)
    )
    for name, values in short.parameters.items():
        np.testing.assert_allclose(values[0], long.parameters[name][0], rtol=1e-9)


def test_the_learning_rate_falls_to_zero(monkeypatch):
    rates = []
    monkeypatch.setattr(Adam, "climb", lambda self, gradient, rate: rates.append(rate))
    train(
        TINY,
        make_solver("du", outer=1),
        Training(epochs=2, channels=4, learning_rate=1, decay="linear"),
    )
    assert rates == [1, 0.75, 0.5, 0.25]


def test_gradients_that_are_not_finite_are_counted_and_left_out(monkeypatch):
    channels, solver = (
        draw_channels(TINY, 2, stream="training"),
        make_solver("du", stages=2, outer=1),
    )
    recipe = Training(epochs=3)
    expected = train(TINY, solver, recipe, channels=channels.part(0, 1))
    honest = Ascent.gradients

    def poisoned(self, values, batch):
        rates, gradients = honest(self, values, batch)
        gradients[np.all(batch.starts == channels.random_phases(TINY)[1], axis=(1, 2)), 0, 0] = (
            np.inf
        )
        return rates, gradients

    monkeypatch.setattr(Ascent, "gradients", poisoned)
    model = train(TINY, solver, recipe, channels=channels)
    assert model.skipped == 3
    np.testing.assert_allclose(model.solver.parameters["step"], expected.solver.parameters["step"])
    with pytest.raises(RunError, match=r"cannot go on: .* gave NaN, with 'step' at 0\.1") as caught:
        train(TINY, solver, Training(epochs=20), channels=channels.part(1, 2))
    assert np.all(caught.value.model.solver.parameters["step"] == 0.1)
