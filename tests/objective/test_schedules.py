"""What a search holds at each step."""

from dataclasses import replace

import numpy as np
import pytest
from support import CLEAR, GOAL_KEYS, GOALS, SMALL, TINY, lead

from simband import (
    Band,
    Channels,
    Goal,
    Objective,
    System,
    draw_channels,
    evaluate,
    make_solver,
    solve,
)
from simband.objective.schedules import Held, interleaved

SYSTEM = replace(SMALL, users=3, weights=(1, 2, 4), **GOAL_KEYS)
CHANNELS = draw_channels(SYSTEM, 3)
PHASES = CHANNELS.random_phases(SYSTEM)


@pytest.mark.parametrize("goal", GOALS)
def test_a_step_in_the_dual_uplink_is_ranked_by_what_its_precoders_deliver(goal):
    """This rests on the uplink-downlink duality."""
    problem = Objective(SYSTEM, CHANNELS, precoding="wmmse", goal=goal, tolerance=0).problem
    schedule, held = interleaved(problem, 40), Held()
    for step in range(7):  # the users are chosen anew at step 5
        phases = PHASES + 0.2 * step
        point, held = schedule.next(held, phases, step)
        value = schedule.ranking_value(held, point, phases, step)
        shares = problem.design(phases, held.allocation).precoders
        score = evaluate(SYSTEM, CHANNELS, phases, shares * np.sqrt(SYSTEM.power), goal=goal).score
        if goal == "max-min":  # handing the precoders over equalises the rates too
            assert np.all(value <= problem.goal.factor * score * (1 + 1e-6))
        else:
            np.testing.assert_allclose(value, problem.goal.factor * score, rtol=1e-6)


@pytest.mark.parametrize("precoding", ["wmmse", "none"])
@pytest.mark.parametrize("goal", GOALS)
def test_an_estimate_is_a_lower_bound_and_close_for_the_sum_rate(goal, precoding):
    objective = Objective(SYSTEM, CHANNELS, precoding=precoding, goal=goal)
    shares = objective.estimate(PHASES) / objective.allocate(PHASES).value
    assert np.all(shares <= 1 + 1e-6)
    assert goal != "sum-rate" or np.all(shares > 0.8)


@pytest.mark.parametrize("stages", [2, 4])
@pytest.mark.parametrize(
    ("goal", "precoding"),
    [("max-min", "wmmse"), ("energy-efficiency", "wmmse"), ("proportional-fair", "none")],
)
def test_a_short_search_for_another_goal_is_never_below_its_start(goal, precoding, stages):
    """One channel at a time, since in a batch any doubtful one has all of them checked."""
    settings = {"goal": goal, "precoding": precoding, "start": "random", "outer": 1}
    channels = draw_channels(SYSTEM, 20, stream="training")
    at_start = solve(SYSTEM, make_solver("random", **settings), channels).score
    solver = make_solver("phasor", stages=stages, **settings)
    found = [solve(SYSTEM, solver, channels[i]).score[0] for i in range(len(channels))]
    assert np.all(found >= at_start * (1 - 1e-4))


@pytest.mark.parametrize("precoding", ["wmmse", "none"])
def test_newton_steps_in_parts_give_the_same_allocation(precoding, monkeypatch):
    def rates():
        objective = Objective(SYSTEM, CHANNELS, precoding=precoding, goal="proportional-fair")
        return objective.allocate(PHASES).user_rates

    whole = rates()
    monkeypatch.setattr("simband.precoding.goal_step._BYTES_AT_ONCE", 1)
    np.testing.assert_allclose(rates(), whole, rtol=1e-6)


def test_the_warm_up_serves_users_whom_p1_silences():
    objective = Objective(SYSTEM, CHANNELS, precoding="none")
    powers = objective.warm_up(PHASES).allocation
    np.testing.assert_allclose(powers, 1 / powers[0].size)
    assert objective.allocate(PHASES).allocation.min() < 1e-3 * powers.min()


@pytest.mark.parametrize("weights", [[2, 1], np.array([1, -0.2]), (1, 0)])
def test_a_users_linear_goal_may_have_any_weights(weights):
    class Linear(Goal):
        def value(self, outcome):
            return outcome.user_rates @ weights

        def linear_weights(self):
            return weights

    settings = {"goal": Linear(), "precoding": "wmmse", "start": "random", "outer": 2}
    channels = draw_channels(TINY, 10)
    found, start = (solve(TINY, make_solver(m, **settings), channels) for m in ("phasor", "random"))
    assert lead(found.score, start.score) > CLEAR


@pytest.mark.parametrize("precoding", ["wmmse", "none"])
def test_the_precoders_for_a_required_gain_hardly_depend_on_the_batch(precoding):
    keys = {"consumption": {"fixed": 1}, "targets": [{"azimuth": 20, "min_gain_db": -52.45}]}
    system = System(rows=3, columns=3, distance=10, bands=[Band(3.5e9, 120e3, 2)], **keys)
    channels = draw_channels(system, 16)
    phases = channels.random_phases(system)
    settings = {"precoding": precoding, "goal": "energy-efficiency"}
    together = evaluate(system, channels, phases, **settings)
    assert together.feasible.sum() > 2
    for sample in np.flatnonzero(together.feasible):
        alone = evaluate(system, channels[sample], phases[sample], **settings)
        assert alone.score[0] == pytest.approx(together.score[sample], rel=5e-3)


# At this SNR, nulls serve the paper's users better than frequency division, but take long.
LOUD = System(power=1000)


def without_precoder(system, goal="sum-rate"):
    solver = make_solver("phasor", precoding="none", goal=goal, start="random")
    return solve(system, solver, draw_channels(system, 12))


def test_at_a_low_snr_a_short_search_does_not_wait_for_nulls():
    system = System(power=0.1, weights=(3, 1))
    channels = draw_channels(system, 12)
    settings = {"precoding": "none", "goal": "weighted-sum-rate", "start": "random"}
    short = solve(system, make_solver("phasor", outer=2, **settings), channels).score.mean()
    assert short > 1.05 * 8.38  # what these 12 evaluations give if they begin at equal powers


def test_max_min_does_not_settle_for_frequency_division_where_nulls_are_better():
    found = (without_precoder(LOUD, goal) for goal in ("max-min", "sum-rate"))
    assert lead(*(each.user_rates.min(axis=1) for each in found)) > 0


@pytest.mark.parametrize(
    ("goal", "precoding", "gain"),
    [("sum-rate", "water-filling", None), ("max-min", "none", None), ("sum-rate", "wmmse", -30)],
)
def test_a_channels_search_does_not_depend_on_its_neighbours(goal, precoding, gain):
    """The budget reaches past the first refinement and the first repair."""
    targets = gain and [{"azimuth": 20, "min_gain_db": gain}]
    system = replace(SMALL, targets=targets)
    settings = {"goal": goal, "precoding": precoding, "start": "random", "tolerance": 0}
    solver = make_solver("phasor", stages=90, outer=1, **settings)
    fading = draw_channels(system, 5).fading
    phases = draw_channels(system, 3).random_phases(system)
    one, other = (
        solve(system, solver, Channels(fading=fading[members], phases=phases))
        for members in ([0, 1, 2], [0, 3, 4])
    )
    assert one.score[0] == pytest.approx(other.score[0], rel=1e-6)
