"""Goals that read the channel: the examples against plain formulas, and all that they work with."""

import runpy
import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import CLASSIC, CLEAR, ROOT, TINY, lead, run, stored, succeed
from yardstick import steering

import simband
from simband import (
    Band,
    ChannelGoal,
    Objective,
    RunError,
    System,
    draw_channels,
    make_solver,
    solve,
)
from simband.precoding.wmmse import Wmmse
from simband.solvers import METHODS

EXAMPLES = ROOT / "examples" / "goals"
FOUR = System(
    model="cascade",
    bands=[Band(28e9, 1e6, 2)],
    rows=3,
    columns=3,
    pitch=0.5,
    antennas=4,
    users=4,
    distance=20,
    noise_power=1e-12,
)
GRID = [{"azimuth": azimuth} for azimuth in (-45, -30, 0, 25, 60)]


def example(file, name, **attributes):
    return type(name, (runpy.run_path(str(EXAMPLES / f"{file}.py"))[name],), attributes)()


def goal_of(value):
    return type("Mine", (ChannelGoal,), {"value": lambda self, outcome: value(outcome)})()


def solved(system, goal, precoding="optimised", method="phasor", count=2, **settings):
    settings = {"stages": 6, "outer": 2, "start": "random", **settings}
    solver = make_solver(method, goal=goal, precoding=precoding, **settings)
    return solve(system, solver, draw_channels(system, count))


def designs(system, solution):
    """Each sample's list of H/σ and W, by subcarrier."""
    channels = solution.effective_channel / np.sqrt(system.noise)[:, None, None]
    return [
        list(zip(*each, strict=True)) for each in zip(channels, solution.precoders, strict=True)
    ]


def overheard(h, w, stream):
    others = sum(abs(h @ w[:, j]) ** 2 for j in range(w.shape[1]) if j != stream)
    return np.log2(1 + abs(h @ w[:, stream]) ** 2 / (1 + others))


def secrecy(h, w, served):
    return sum(
        overheard(h[k], w, k) - max(overheard(spy, w, k) for spy in h[served:])
        for k in range(served)
    )


def uplink(h, w, user_power_dbm):
    powers = [10 ** (each / 10 - 3) for each in user_power_dbm]
    total = 0
    for k, power in enumerate(powers):
        others = sum(p * np.outer(h[j], h[j].conj()) for j, p in enumerate(powers) if j != k)
        sinr = power * h[k].conj() @ np.linalg.solve(np.eye(h.shape[1]) + others, h[k])
        total += np.log2(1 + sinr.real)
    return total


def pairs(h, w):
    total = 0
    for own, other in (np.s_[:2], np.s_[2:]), (np.s_[2:], np.s_[:2]):
        wanted = h[own] @ w[:, own]
        unwanted = h[own] @ w[:, other]
        whitened = np.linalg.inv(np.eye(2) + unwanted @ unwanted.conj().T) @ wanted
        total += np.log2(np.linalg.det(np.eye(2) + wanted.conj().T @ whitened).real)
    return total


def fit(h, w, diagonal):
    wanted = np.diag(diagonal).ravel()
    _, (error,), _, _ = np.linalg.lstsq(h.reshape(-1, 1), wanted + 0j, rcond=None)
    return 1 - error / (wanted @ wanted)


@pytest.mark.parametrize(
    ("file", "name", "formula", "attributes", "keys"),
    [
        ("secrecy", "Secrecy", secrecy, {"served": 2}, {"csi_error": 0.1}),
        ("secrecy", "Secrecy", secrecy, {"served": 1}, {"phase_bits": 2}),
        ("uplink", "Uplink", uplink, {"user_power_dbm": [20, 13, 25, 10]}, {"model": "circuit"}),
        ("multi_antenna", "MultiAntenna", pairs, {}, {}),
        ("diagonal_fit", "DiagonalFit", fit, {"diagonal": (1, 2, 1, 3)}, {"receiver_layers": 1}),
    ],
)
def test_an_example_scores_its_formula_on_the_true_channel(file, name, formula, attributes, keys):
    system = replace(FOUR, **keys)
    goal = example(file, name, **attributes)
    solution = solved(system, goal, options=attributes)
    expected = [
        np.mean([formula(h, w, **attributes) for h, w in each])
        for each in designs(system, solution)
    ]
    assert solution.score == pytest.approx(expected, rel=1e-8)
    assert (solution.score > solved(system, goal, method="random", options=attributes).score).all()
    assert len((EXAMPLES / f"{file}.py").read_text("utf-8").splitlines()) <= 25


def test_the_beam_pattern_scores_its_formula_and_trades_rate_for_it():
    system = replace(FOUR, targets=GRID)
    wanted = np.array([0.0, 1, 0, 1, 0])
    errors = []
    for price in 0, 200:
        solution = solved(system, example("beam_pattern", "BeamPattern", price=price))
        fields = simband.propagate(system, solution.phases).matrix @ solution.precoders
        gains = np.sum(abs(steering(system) @ fields) ** 2, axis=(1, 3))
        errors.append([np.linalg.lstsq(g[:, None], wanted, rcond=None)[1][0] / 2 for g in gains])
        assert solution.score == pytest.approx(solution.rate - price * np.array(errors[-1]), 1e-5)
    assert np.mean(errors[1]) < np.mean(errors[0]) / 3


def test_the_fields_of_an_outcome_agree_with_the_solution():
    system = replace(TINY, targets=GRID[:2], power=0.3)
    seen = []

    def value(outcome):
        seen.append(outcome)
        return np.sum(outcome.user_rates)

    solution = solved(system, goal_of(value), "none", count=1)
    plain = [x for x in seen if isinstance(x.user_rates, np.ndarray)]
    last = next(x for x in reversed(plain) if np.allclose(x.precoders, solution.precoders[0]))
    gains = np.sum(abs(last.target_channel @ last.precoders) ** 2, axis=(0, 2))
    assert 10 * np.log10(gains) == pytest.approx(solution.target_gain[0])
    assert np.allclose(last.precoders, last.precoders * np.eye(2))
    assert last.power <= 0.3 * (1 + 1e-9)


@pytest.mark.parametrize(("precoding", "users"), [("optimised", 2), ("none", 2), ("optimised", 4)])
def test_the_sum_rate_as_a_channel_goal_is_as_good_as_the_built_in_one(precoding, users):
    goal = goal_of(lambda outcome: np.sum(outcome.user_rates))
    system = TINY if users == 2 else replace(TINY, users=users, distance=1)
    found, built_in = (
        solved(system, g, precoding, count=20, stages=30) for g in (goal, "sum-rate")
    )
    assert found.score == pytest.approx(found.rate)
    assert found.rate.mean() > 0.95 * built_in.rate.mean()
    held, its_own = (solved(system, each, precoding, "random") for each in (goal, "sum-rate"))
    assert held.rate == pytest.approx(its_own.rate, rel=0.01)
    objective = Objective(system, draw_channels(system, 20), precoding=precoding, goal=goal)
    point = objective.allocate(found.phases)
    assert point.value == pytest.approx(point.user_rates.sum(axis=1))
    assert point.value == pytest.approx(point.band_rates.sum(axis=1))


@pytest.mark.parametrize("precoding", ["optimised", "none"])
def test_both_derivatives_agree_with_differences(precoding):
    system = replace(TINY, users=3, antennas=4, targets=[{"azimuth": 20, "min_gain_db": -10}])
    goal = example("secrecy", "Secrecy")
    objective = Objective(system, draw_channels(system, 2), precoding=precoding, goal=goal)
    phases, turn = np.random.default_rng(0).uniform(0, 6, (2, *objective.shape))
    assert simband.check_gradient(objective, phases) < 1e-5
    ahead, behind = (objective.at(phases + step * turn).gradient() for step in (1e-6, -1e-6))
    found = objective.at(phases).hessian_product(turn)
    assert np.linalg.norm(found - (ahead - behind) / 2e-6) < 1e-5 * np.linalg.norm(found)


@pytest.mark.parametrize("method", ["mbdu", "rms"])
def test_training_has_the_right_gradient_where_the_goal_couples_the_bands(method):
    goal = goal_of(
        lambda outcome: np.prod(np.log1p(np.sum(abs(outcome.channel), axis=(1, 2)))[::7])
    )
    settings = {"goal": goal, "precoding": "optimised", "stages": 3, "outer": 1}
    if method == "mbdu":
        solver = make_solver("mbdu", **settings)
        steps = solver.initial_parameters(TINY)
        solver = replace(solver, parameters={**steps, "band_steps": steps["band_steps"] * [3, 0.3]})
    else:
        solver = runpy.run_path(str(ROOT / "examples" / "rms_momentum.py"))["RmsMomentum"](
            **settings
        )
    assert simband.check_backprop(TINY, solver) < 1e-5


@pytest.mark.parametrize("method", [name for name in METHODS if name != "random"])
def test_every_solver_improves_a_negative_goal(method, short_halving):
    goal = goal_of(lambda outcome: -np.sum(1 / (0.1 + outcome.user_rates)))
    found, start = (solved(TINY, goal, method=each, stages=3) for each in (method, "random"))
    assert start.score.mean() < found.score.mean() < 0


@pytest.mark.parametrize("method", ["gd", "phasor", "lbfgs"])
def test_the_scale_of_the_value_does_not_matter(method):
    def phases(scale):
        goal = goal_of(lambda outcome: scale * np.sum(np.sqrt(outcome.user_rates + 0.1)))
        return np.exp(1j * solved(TINY, goal, method=method, stages=2, count=1).phases)

    assert np.allclose(phases(2.0**-40), phases(2.0**30), atol=1e-4)


@pytest.mark.parametrize("precoding", ["optimised", "none"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_required_gain_is_met_by_a_goal_that_reads_no_rate(precoding, sign):
    goal = goal_of(lambda outcome: 1e6 * sign * np.sum(abs(outcome.channel) ** 2) ** sign)
    free = replace(FOUR, targets=[{"azimuth": 40}])
    needed = solved(free, goal, precoding).target_gain.max() + 3
    system = replace(FOUR, targets=[{"azimuth": 40, "min_gain_db": needed}])
    assert solved(system, goal, precoding, stages=15).feasible.all()


def test_a_goal_may_leave_power_unused():
    system = replace(TINY, power=100, consumption={"efficiency": 1, "fixed": 0.5})
    goal = goal_of(lambda outcome: np.sum(outcome.user_rates) / (outcome.power + 0.5))
    found, built_in = (solved(system, each, stages=30) for each in (goal, "energy-efficiency"))
    assert found.power.max() < 10
    assert found.score.mean() > 0.9 * built_in.score.mean()


def test_unread_precoders_are_designed_only_at_the_end_and_for_the_sum_rate(monkeypatch):
    calls = []
    solve_p1 = Wmmse.solve
    monkeypatch.setattr(Wmmse, "solve", lambda *all: calls.append(1) or solve_p1(*all))
    solution = solved(FOUR, example("uplink", "Uplink"), outer=5)
    assert len(calls) == 2  # for the answer, and for the start that it must not fall below
    plain = simband.evaluate(FOUR, draw_channels(FOUR, 2), solution.phases, precoding="wmmse")
    assert np.allclose(solution.precoders, plain.precoders)


def test_optimised_is_another_name_for_wmmse():
    for goal in "sum-rate", "max-min":
        one, other = (solved(TINY, goal, name, stages=2) for name in ("optimised", "wmmse"))
        assert np.array_equal(one.precoders, other.precoders)
    with pytest.raises(simband.InputError, match=r"set solver\.precoding to optimised or none"):
        solved(FOUR, example("uplink", "Uplink"), "water-filling")


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (lambda outcome: np.sum(outcome.channel), "returned a complex number"),
        (lambda outcome: outcome.user_rates, r"returned an array of shape \(2,\)"),
        (lambda outcome: None, "returned None"),
        (lambda outcome: "high", "returned 'high'"),
        (lambda outcome: np.log(-outcome.user_rates[0]), "NaN or infinity as its value"),
        (lambda outcome: outcome.chanel, "failed: .* no 'chanel', but channel, precoders"),
        (lambda outcome: outcome.user_rates[5], "failed: IndexError"),
    ],
)
def test_a_mistake_gets_one_line_with_its_place(value, words):
    with pytest.raises(RunError, match=rf"^\S*test_channel_goal\.py:\d+: .*{words}[^\n]*$"):
        solved(TINY, goal_of(value))


@pytest.mark.parametrize(
    "value",
    [lambda o: 1, lambda o: -o.power, lambda o: np.sum(np.abs(o.channel) > 1)],
)
def test_a_goal_that_ignores_the_phases_is_reported(value):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert np.isfinite(solved(TINY, goal_of(value), stages=2).score).all()
    assert caught and all("ignores the phases" in str(each.message) for each in caught)


def test_secrecy_without_an_eavesdropper_says_so():
    with pytest.raises(RunError, match="no eavesdropper is left"):
        solved(FOUR, example("secrecy", "Secrecy", served=4))


def test_it_trains_and_sweeps_from_yaml_on_workers(empty):
    (empty / "goal.py").write_bytes((EXAMPLES / "secrecy.py").read_bytes())
    (empty / "s.yaml").write_text(
        "system: {rows: 2, columns: 2, distance: 5, users: 3, antennas: 3}\n"
        "solver: {goal: goal.py:Secrecy, precoding: optimised, stages: 2, outer: 1}\n"
        "training: {epochs: 1, channels: 2}\n"
        "evaluation: {channels: 2}\n"
        "sweeps: {mine: {vary: system.layers, values: [1, 2], methods: [random, mbdu]}}\n"
    )
    succeed("sweep", "--figure", "mine", "--config", "s.yaml", "--workers", "2")
    before, after = stored(empty / "results" / "mine.h5", "score").mean(axis=(1, 2))
    assert after > before
    (empty / "goal.py").write_text(
        (EXAMPLES / "secrecy.py").read_text("utf-8").replace("np.abs", ""), "utf-8"
    )
    failed = run("solve", "--method", "gd", "--config", "s.yaml")
    assert failed.code == 1
    assert failed.err.startswith("Error: goal.py:16: Secrecy.value returned a complex number;")


@pytest.mark.parametrize("name", [("secrecy", "Secrecy"), ("multi_antenna", "MultiAntenna")])
def test_a_design_for_a_goal_is_not_behind_one_for_the_sum_rate(name):
    system = replace(CLASSIC, rows=4, columns=4, power=0.3)
    goal = example(*name)
    own, blind = (solved(system, each, count=20, stages=15) for each in (goal, "sum-rate"))
    design = blind.phases, blind.precoders
    judged = simband.evaluate(system, draw_channels(system, 20), *design, goal=goal)
    assert lead(own.score, judged.score) > -CLEAR
