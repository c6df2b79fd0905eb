"""Goals and sensing targets: that each design is good, and that its measures are true."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import yardstick
from support import CLEAR, DENSE, GOAL_KEYS, GOALS, SMALL, TINY, lead

import simband
from simband import Band, Channels, Objective, System, draw_channels, evaluate, make_solver, solve

CASCADE = System(
    model="cascade",
    bands=[Band(28e9, 1e6, 1)],
    rows=4,
    columns=4,
    pitch=0.5,
    depth=2,
    antennas=3,
    users=3,
    power=1,
    noise_power=1e-9,
    weights=(1, 2, 4),
    **GOAL_KEYS,
)
CIRCUIT = System(
    layers=3, rows=3, columns=4, antennas=4, users=3, distance=3, weights=(1, 2, 4), **GOAL_KEYS
)
SENSING = replace(CASCADE, targets=[{"azimuth": 30, "min_gain_db": 3}])


class Roots(simband.Goal):
    def value(self, outcome):
        return np.sqrt(outcome.user_rates + 0.01).sum()


def absolute(system, count):
    return Channels(
        channel=1e-4 * np.array([[1], [0.7], [0.5]]) * draw_channels(system, count).fading
    )


def solved(system, channels, goal, precoding, evaluations=90, method="phasor"):
    settings = {"goal": goal, "precoding": precoding, "start": "random", "gradient": "normalised"}
    return solve(system, make_solver(method, outer=evaluations // 6, **settings), channels)


def measures(solution):
    """By goal: its own measure on each channel, by its definition."""
    rates, power = solution.user_rates, np.sum(np.abs(solution.precoders) ** 2, axis=(1, 2, 3))
    each = [
        rates.sum(axis=1),
        rates @ [1, 2, 4],
        rates.prod(axis=1) ** (1 / 3),
        rates.min(axis=1),
        rates.sum(axis=1) / (power / 0.35 + 0.5),
    ]
    return dict(zip(GOALS, each, strict=True))


# (goal, rival): at these SNRs the rival's design is within a few percent on the goal's measure,
# which 20 channels cannot resolve.
NEAR_TIES = {
    ("sum-rate", "proportional-fair"),
    ("sum-rate", "max-min"),
    ("proportional-fair", "sum-rate"),
    ("proportional-fair", "max-min"),
}


@pytest.mark.parametrize("precoding", ["wmmse", "none"])
@pytest.mark.parametrize(
    "system",
    [
        replace(CASCADE, distance=(20, 30, 40), noise_power=1e-12),
        CIRCUIT,
    ],
    ids=["cascade", "circuit with 8 subcarriers"],
)
@pytest.mark.parametrize("evaluations", [30, 90])
def test_each_goal_wins_on_its_own_measure(system, precoding, evaluations):
    channels = draw_channels(system, 20)
    solutions = {goal: solved(system, channels, goal, precoding, evaluations) for goal in GOALS}
    table = {goal: measures(solution) for goal, solution in solutions.items()}
    for goal, rival in itertools.permutations(GOALS, 2):
        least = -CLEAR if (goal, rival) in NEAR_TIES else 0
        assert lead(table[goal][goal], table[rival][goal]) > least, (goal, rival)
    # Two designs that tie must still differ as their goals do.
    fair, greedy = (table[goal] for goal in ("proportional-fair", "sum-rate"))
    assert lead(fair["max-min"] / fair["sum-rate"], greedy["max-min"] / greedy["sum-rate"]) > 0
    for goal, solution in solutions.items():
        np.testing.assert_allclose(solution.score, table[goal][goal])
        np.testing.assert_allclose(solution.weighted_rate, table[goal]["weighted-sum-rate"])
        np.testing.assert_allclose(solution.efficiency, table[goal]["energy-efficiency"])


@pytest.mark.parametrize("precoding", ["wmmse", "none"])
def test_phasor_keeps_up_with_joint_lbfgs(precoding):
    """The two end in different local optima, whose values differ by 3 to 19% on one channel."""
    shares = []
    for system, goal in *((CASCADE, goal) for goal in GOALS[1:]), (SENSING, "sum-rate"):
        channels = absolute(system, 12)
        theirs = yardstick.solve(system, channels, goal, precoding, evaluations=300).score
        ours = solved(system, channels, goal, precoding, 300).score
        assert lead(ours, 0.99 * theirs) > -CLEAR, goal
        # A poor search also spreads widely, and must not hide behind that.
        assert ours.mean() > 0.93 * theirs.mean(), goal
        shares.append(ours / theirs)
    assert np.mean(shares) > 0.97


@pytest.mark.parametrize("precoding", ["wmmse", "none"])
@pytest.mark.parametrize("system", [CASCADE, SENSING], ids=["free", "target"])
@pytest.mark.parametrize("goal", [*GOALS[1:], pytest.param(Roots(), id="own")])
def test_the_gradient_is_that_of_the_goal_with_precoders_designed_anew(system, goal, precoding):
    channels = absolute(system, 5)
    objective = Objective(system, channels, precoding=precoding, goal=goal)
    phases = solved(system, channels, goal, precoding, 30).phases
    phases = phases + 0.1 * np.random.default_rng(0).standard_normal(phases.shape)
    for _ in range(4):  # each goes on from the last; the equality holds only at P1's optimum
        point = objective.allocate(phases)
    slopes = np.linalg.norm(point.gradient(), axis=(1, 2))
    step = 1e-3 * point.gradient() / slopes[:, None, None]
    up, down = (objective.allocate(phases + each).value for each in (step, -step))
    # On a few channels P1 is still creeping, which the differences take for a slope.
    assert np.median(np.abs((up - down) / 2e-3 / slopes - 1)) < 0.01


@pytest.mark.parametrize("precoding", ["wmmse", "none"])
def test_max_min_leads_at_high_snr_in_a_short_search(precoding):
    channels = draw_channels(CIRCUIT, 10)
    fair, greedy = (solved(CIRCUIT, channels, goal, precoding) for goal in ("max-min", "sum-rate"))
    assert fair.user_rates.min(axis=1).mean() > greedy.user_rates.min(axis=1).mean()


def test_the_target_gain_is_the_dense_models():
    system = replace(SMALL, targets=[{"azimuth": 25, "elevation": -10}])
    found = evaluate(system, Channels(DENSE["fading"]), DENSE["phases"], DENSE["precoders"])
    assert 10 ** (found.target_gain[0, 0] / 10) == pytest.approx(DENSE["target_gain"], rel=1e-6)
    assert found.feasible is None


@pytest.mark.parametrize("changes", [{}, {"ground_plane": 0.25}, {"model": "cascade"}], ids=str)
def test_a_targets_gain_is_what_a_far_user_there_receives(changes):
    place = {"azimuth": 25, "elevation": -10}
    far = {"distance": 1e6, "path_loss_exponent": 2, "rician_factor_db": 300}
    system = replace(SMALL, **changes, **place, **far, targets=[place])
    found = evaluate(system, Channels(DENSE["fading"]), DENSE["phases"], DENSE["precoders"])
    isotropic = (299_792_458 / system.frequencies / (4 * np.pi * 1e6)) ** 2 * system.power
    heard = np.sum(np.abs(found.effective_channel[0] @ DENSE["precoders"])[:, 0] ** 2, axis=1)
    assert 10 ** (found.target_gain[0, 0] / 10) == pytest.approx(np.sum(heard / isotropic), 1e-5)


@pytest.mark.parametrize("precoding", ["wmmse", "none"])
@pytest.mark.parametrize("goal", [*GOALS, pytest.param(Roots(), id="own")])
def test_a_required_gain_is_met_under_any_goal(goal, precoding):
    channels = absolute(SENSING, 3)
    solution = solved(SENSING, channels, goal, precoding, 60)
    assert solution.feasible.all() and solution.target_gain.min() > 2.9


@pytest.mark.parametrize("method", ["gd", "mbdu", "gd-backtracking", "lbfgs"])
def test_every_solver_meets_a_required_gain(method):
    assert solved(SENSING, absolute(SENSING, 3), "sum-rate", "wmmse", 30, method).feasible.all()


def test_an_impossible_gain_is_never_called_feasible():
    system = replace(CASCADE, targets=[{"azimuth": 30, "min_gain_db": 40}])
    assert not solved(system, absolute(system, 2), "sum-rate", "wmmse", 12).feasible.any()


def test_an_own_goal_wins_on_its_own_value():
    channels = absolute(CASCADE, 3)
    own = solved(CASCADE, channels, Roots(), "wmmse").score.mean()
    for goal in "sum-rate", "max-min":
        rates = solved(CASCADE, channels, goal, "wmmse").user_rates
        assert own > np.sqrt(rates + 0.01).sum(axis=1).mean()


@pytest.mark.parametrize(
    ("value", "words"),
    [(np.nan, "gave nan for the user rates"), (-np.inf, "gave -inf"), ([1, 2], "one real number")],
)
def test_a_value_that_is_no_finite_number_gets_a_clear_error(value, words):
    class Broken(simband.Goal):
        def value(self, outcome):
            return value

    with pytest.raises(simband.RunError, match=words):
        solved(TINY, draw_channels(TINY, 1), Broken(), "wmmse", 6)


def test_a_required_gain_seldom_gets_stuck_in_the_wrong_band():
    """At some poor phases the high band reaches the target better, yet it ends 12 dB short."""
    system = System(targets=[{"azimuth": 30, "min_gain_db": -12}])
    solution = solved(system, draw_channels(system, 60), "max-min", "wmmse", 30)
    assert solution.feasible.mean() >= 0.95


@pytest.mark.parametrize("goal", ["proportional-fair", "max-min"])
def test_a_short_search_turns_its_beams_to_a_target_at_a_high_snr(goal):
    """It has a tenth of the joint search's evaluations."""
    keys = {"model": "circuit", "layers": 3, "rows": 3, "antennas": 4}
    system = replace(CASCADE, targets=[{"azimuth": 30, "min_gain_db": -14}], **keys)
    channels = Channels(channel=300 * absolute(system, 12).channel)
    theirs = yardstick.solve(system, channels, goal, "wmmse", evaluations=300).score
    assert solved(system, channels, goal, "wmmse", 30).score.mean() > 0.8 * theirs.mean()
