"""Cases in which a design for another goal than the sum rate can be poor without a word."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support import CLASSIC, CLEAR, ROOT, lead

from simband import Band, System, draw_channels, load_cell, make_solver, solve
from simband.config.setup import Setup
from simband.runs.job import job_bytes

CONSUMPTION = {"efficiency": 0.35, "fixed": 0.5, "per_atom": 1.5e-3}


def solved(system, count=20, method="phasor", **settings):
    settings = {"precoding": "none", "stages": 50, "outer": 1, "start": "random", **settings}
    return solve(system, make_solver(method, **settings), draw_channels(system, count))


@pytest.mark.parametrize(("users", "evaluations"), [(4, 30), (4, 50), (6, 30)])
def test_nearly_equal_goals_give_nearly_equal_designs(users, evaluations):
    keys = {"users": users, "weights": (1,) * (users - 1) + (1.01,), "consumption": CONSUMPTION}
    system = replace(CLASSIC, power=0.01, distance=CLASSIC.distance if users == 4 else 30, **keys)
    measures = {"sum-rate": "rate", "weighted-sum-rate": "weighted_rate"}
    measures["energy-efficiency"] = "efficiency"
    found = {g: solved(system, goal=g, precoding="wmmse", stages=evaluations) for g in measures}
    for goal, rival in itertools.permutations(measures, 2):
        ours, theirs = (getattr(found[each], measures[goal]) for each in (goal, rival))
        # The searches are chaotic, so on a rare channel they still end at different peaks.
        assert lead(ours, theirs) > -CLEAR and np.median(ours / theirs) > 0.995, (goal, rival)


@pytest.mark.parametrize("power", [1, 100])
def test_weighted_precoders_are_never_behind_zero_forcing(power):
    system = replace(CLASSIC, layers=0, weights=(4, 3, 2, 1), power=power)
    optimised, nulled = (
        solved(system, 40, "random", goal="weighted-sum-rate", precoding=name).score
        for name in ("wmmse", "zero-forcing")
    )
    assert np.all(optimised >= nulled * (1 - 1e-6))


@pytest.mark.parametrize("precoding", ["none", "wmmse"])
def test_a_budget_that_is_not_used_up_does_not_change_the_efficiency(precoding):
    systems = [replace(CLASSIC, power=power, consumption=CONSUMPTION) for power in (1, 100, 1e7)]
    found = [solved(system, goal="energy-efficiency", precoding=precoding) for system in systems]
    means = [solution.efficiency.mean() for solution in found]
    assert found[0].power.max() < 0.5
    assert min(means) > 0.98 * max(means)


def test_one_bit_meets_a_gain_that_it_can_reach():
    system = replace(CLASSIC, phase_bits=1, targets=[{"azimuth": 30, "min_gain_db": 5}])
    solution = solved(system, start="prepared")
    assert solution.feasible.sum() >= 19
    assert np.mean(solution.rate * solution.feasible) > 4.3


def test_more_evaluations_keep_the_best_feasible_design():
    """Only the middle antenna reaches this gain, so its user must get more than the others."""
    system = System(
        model="cascade",
        bands=[Band(3.5e9, 1e6, 1)],
        rows=4,
        columns=4,
        pitch=0.5,
        depth=2,
        antennas=3,
        users=3,
        distance=(1, 2, 3),
        reference_gain_db=-40,
        noise_power=1e-6,
        power=1,
        targets=[{"azimuth": 25, "min_gain_db": 6}],
    )
    short, long = (solved(system, 6, goal="max-min", stages=stages) for stages in (60, 150))
    assert short.feasible.all() and long.feasible.all()
    assert np.all(long.score >= 0.97 * short.score)  # the last P1 may still reorder two designs
    assert long.score.mean() > 0.5


def test_knowing_a_narrow_cell_with_a_rippling_loss_pays():
    cell = load_cell(ROOT / "tests" / "data" / "inputs" / "tables" / "narrow_cell.csv")
    system = replace(CLASSIC, rows=6, columns=6, cell=cell)
    known, as_ideal = (solved(system, design_cell=name).rate for name in (None, "ideal"))
    assert lead(known, as_ideal) > CLEAR


@pytest.mark.parametrize(
    ("keys", "goal"),
    [
        ({"users": 130}, "proportional-fair"),
        ({"targets": [{"azimuth": a, "min_gain_db": -60} for a in range(-90, 91)]}, "sum-rate"),
    ],
    ids=["130 users", "181 targets"],
)
def test_many_users_or_targets_stay_within_the_memory_estimate(keys, goal):
    system = System(bands=[Band(3.5e9, 1e6, 1)], rows=2, columns=2, distance=5, **keys)
    tracemalloc.start()
    solution = solved(system, 1, "gd", goal=goal, precoding="wmmse", stages=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert solution.score[0] > 0
    solver = make_solver("gd", goal=goal, precoding="wmmse")
    assert peak < job_bytes(Setup(system, solver), solver) < 1e9
