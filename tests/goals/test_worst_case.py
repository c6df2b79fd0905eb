"""Goals with a minimum or a maximum, whose derivative a search smooths."""

import autograd
import autograd.numpy as traced
import numpy as np
import pytest

import simband
from simband import ChannelGoal, Objective, draw_channels, evaluate, make_solver, solve
from simband.goals.soft_extremes import soft_extremes

KEYS = {"rows": 7, "columns": 7, "power": "30 dBm"}
SYSTEM = simband.load_config({"preset": "classic", "system": KEYS}).system
CHANNELS = draw_channels(SYSTEM, 10)


def goal_of(of_rates):
    return type("Mine", (ChannelGoal,), {"value": lambda _, x: of_rates(x.user_rates)})()


def worst_rate(goal):
    solver = make_solver("phasor", goal=goal, precoding="optimised", start="random")
    return solve(SYSTEM, solver, CHANNELS).user_rates.min(axis=1).mean()


@pytest.mark.parametrize("of_rates", [np.min, lambda x: x.min(), lambda x: -np.max(-x)])
def test_the_worst_rate_as_a_users_goal_comes_near_the_built_in_one(of_rates):
    assert worst_rate(goal_of(of_rates)) > 0.9 * worst_rate("max-min")


@pytest.mark.parametrize(
    "minimum",
    [
        lambda x: traced.min(x, axis=0).sum(),
        lambda x: -traced.max(-x, 0, keepdims=True).sum(),
        lambda x: traced.minimum(x[0], x[1]).sum(),
    ],
)
def test_entries_share_the_derivative_by_their_ratios_and_only_within_the_block(minimum):
    entries = np.array([[1.0, 6.0, 2.0], [2.0, 2.0, 2.0]])
    with soft_extremes(0.5):
        value, shares = autograd.value_and_grad(minimum)(entries)
    assert value == 5
    np.testing.assert_allclose(shares, entries**-2 / (entries**-2).sum(axis=0))
    np.testing.assert_allclose(autograd.grad(minimum)(entries), [[1, 0, 0.5], [0, 1, 0.5]])


def test_a_cut_off_keeps_its_true_derivative():
    with soft_extremes(0.5):
        slopes = autograd.grad(lambda x: traced.maximum(x, 0.1).sum())(np.array([0.09, 0.11]))
    assert slopes.tolist() == [0, 1]


def test_after_a_whole_p1_the_gradient_is_the_true_one():
    objective = Objective(SYSTEM, CHANNELS[0], precoding="optimised", goal=goal_of(np.min))
    assert simband.check_gradient(objective, np.ones(objective.shape)) < 1e-4


def test_the_reported_design_is_never_below_a_good_start():
    settings = {"goal": goal_of(lambda x: np.min(x[:2] - np.max(x[2:]))), "precoding": "optimised"}
    good = solve(SYSTEM, make_solver("phasor", start="random", outer=10, **settings), CHANNELS)
    from_good = simband.Channels(CHANNELS.fading, good.phases)
    again = solve(SYSTEM, make_solver("phasor", **settings), from_good)
    assert np.all(again.score >= evaluate(SYSTEM, CHANNELS, good.phases, **settings).score - 1e-9)
