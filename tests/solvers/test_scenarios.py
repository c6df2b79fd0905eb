"""Hardware, channels and links, in any mix."""

from dataclasses import replace

import numpy as np
import pytest
import written_out
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CLASSIC, CLEAR, GOAL_KEYS, ROOT, SERVED, SMALL, TINY, error, lead

import simband
from simband import (
    Band,
    Channels,
    InputError,
    Objective,
    System,
    draw_channels,
    evaluate,
    make_solver,
    solve,
)
from simband.channel import estimated_rows, fading_model
from simband.channel.rayleigh import Rician
from simband.errors import SimbandWarning
from simband.solvers import METHODS

REFERENCE = dict(np.load(ROOT / "tests" / "data" / "scenarios.npz"))
RUNS = dict(np.load(ROOT / "tests" / "data" / "classic.npz"))


def one_of(*choices):
    return st.sampled_from(choices)


@st.composite
def scenarios(draw, layers=(0, 1, 2, 3), models=("circuit", "cascade")):
    cell, users = draw(one_of("ideal", "delay-line", written_out.TABLE)), draw(st.integers(1, 3))
    system = System(
        bands=draw(one_of(SMALL.bands, [Band(6e9, 1e5, 1)], [Band(3.5e9, 1e5, 9)])),
        model=(model := draw(one_of(*models))),
        layers=draw(one_of(*layers)),
        ground_plane=None if model == "cascade" else draw(one_of(None, 0.25, 0.4)),
        ground_reflection=0.7,
        weights=(3, 1, 2)[:users],
        **GOAL_KEYS,
        layer_gap=draw(one_of(None, 0.7)),
        rows=2,
        columns=draw(st.integers(1, 3)),
        antennas=4,
        antenna_rows=draw(one_of(1, 2)),
        users=users,
        distance=draw(one_of(5, (2, 9, 4)[:users])),
        cell=cell,
        phase_bits=draw(one_of(None, 2)) if isinstance(cell, str) else None,
        insertion_loss_db=draw(one_of(0, 0.5)),
        rician_factor_db=draw(one_of(None, 3)),
        azimuth=(-30, 10, 50)[:users],
        elevation=draw(one_of(0, 15)),
        csi_error=draw(one_of(0, 0.2)),
        noise_power=draw(one_of(None, 1e-13)),
    )
    channels = draw_channels(system, 2)
    if draw(one_of(False, False, True)):
        channels = Channels(channel=1e-4 * channels.fading)
    precoding, goal = draw(one_of(*SERVED))
    return system, channels, {"precoding": precoding, "goal": goal}


@settings(max_examples=120)
@given(scenarios(), one_of(*sorted(METHODS.keys() - {"gd-halving"})))
def test_every_reported_rate_is_the_dense_models(scenario, method):
    system, channels, link = scenario
    solution = solve(
        system, make_solver(method, stages=2, outer=2, start="random", **link), channels
    )
    for sample, (phases, precoders) in enumerate(
        zip(solution.phases, solution.precoders, strict=True)
    ):
        states = None if solution.states is None else solution.states[sample]
        h = written_out.channel(system, channels, sample, phases, states)
        assert error(solution.effective_channel[sample], h) < 1e-6
        rates = written_out.user_rates(system, h, precoders)
        np.testing.assert_allclose(solution.user_rates[sample], rates, atol=2e-6 * rates.sum())
        assert solution.rate[sample] == pytest.approx(rates.sum(), rel=2e-6)
        assert np.sum(np.abs(precoders) ** 2) == pytest.approx(solution.power[sample])
        assert solution.power[sample] <= system.power * (1 + 1e-9)
        if link["goal"] != "energy-efficiency":
            assert solution.power[sample] == pytest.approx(system.power, rel=1e-4)
        if link["precoding"].startswith("none"):
            assert not np.any(precoders * (1 - np.eye(4, system.users)))


@settings(max_examples=120)
@given(scenarios(layers=(1, 2, 3), models=("circuit", "one-way", "cascade")))
def test_gradient_and_hessian_product_against_finite_differences(scenario):
    system, channels, link = scenario
    objective = Objective(replace(system, power=1e-3), channels, tolerance=0, **link)
    phases = channels.random_phases(system)
    direction, step = np.random.default_rng(0).standard_normal(phases.shape), 1e-6
    point = objective.at(phases)
    up, down = objective.at(phases + step * direction), objective.at(phases - step * direction)
    noise = 1e-7 * point.value.max()
    slopes = np.sum(point.gradient() * direction, axis=(1, 2))
    np.testing.assert_allclose(slopes, (up.value - down.value) / (2 * step), rtol=1e-5, atol=noise)
    change = (up.gradient() - down.gradient()) / (2 * step)
    miss = np.linalg.norm(point.hessian_product(direction) - change)
    assert miss <= 1e-5 * np.linalg.norm(change) + 10 * noise


@pytest.mark.parametrize(("precoding", "goal"), SERVED)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.usefixtures("short_halving")
def test_every_method_trains_and_gains_on_every_link(method, precoding, goal):
    system = System(rows=2, columns=2, distance=5, bands=[Band(3.5e9, 1e6, 2)], power=1e-2)
    system = replace(system, weights=(3, 1), **GOAL_KEYS)
    link, channels = {"precoding": precoding, "goal": goal}, draw_channels(system, 3)
    solver = make_solver(method, stages=3, outer=2, gradient="normalised", start="random", **link)
    model = simband.train(system, solver, simband.Training(epochs=1, channels=2))
    floor = solve(system, make_solver("random", **link), channels).score.mean()
    assert method == "random" or solve(system, model.solver, channels).score.mean() > floor


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("h_uneven", {"layer_gap": 0.5, "antenna_rows": 2}),
        ("h_bare", {"layers": 0}),
        ("h_delay_line", {"cell": "delay-line"}),
        ("h_ray", {"rician_factor_db": 300, "azimuth": (-20, 35), "elevation": (0, -10)}),
    ],
)
def test_reference_channels(name, changes):
    system = replace(SMALL, **changes)
    channels = Channels(REFERENCE["fading"][..., : system.radiators])
    found = evaluate(system, channels, REFERENCE["phases"][: system.layers]).effective_channel[0]
    assert error(found, REFERENCE[name]) < 1e-10


def test_an_absolute_channel_multiplies_the_stacks_matrix():
    matrix = simband.propagate(SMALL, REFERENCE["phases"]).matrix
    assert error(REFERENCE["ray"] @ matrix, REFERENCE["h_ray"]) < 1e-10


@pytest.mark.parametrize("model", ["circuit", "cascade"])
@pytest.mark.parametrize("shape", [(3, 6), (18,), (2, 3, 6)])
def test_propagate_carries_a_sensitivity_back(model, shape):
    system, rng = replace(SMALL, model=model, cell="delay-line"), np.random.default_rng(0)
    phases, direction = rng.uniform(0.1, 6, (2, *shape))
    stack = simband.propagate(system, phases)

    def energy(at):
        return np.sum(np.abs(simband.propagate(system, at).matrix) ** 2)

    slope = (energy(phases + 1e-6 * direction) - energy(phases - 1e-6 * direction)) / 2e-6
    assert np.sum(stack.gradient(2 * stack.matrix.conj()) * direction) == pytest.approx(
        slope, rel=1e-6
    )


@pytest.mark.parametrize("layers", [2, 7])
def test_the_classic_runs_through_evaluate(layers):
    precoders = np.sqrt(RUNS[f"powers_{layers}"])[:, None, None] * np.eye(4)
    phases = RUNS[f"phases_{layers}"]
    found = evaluate(
        replace(CLASSIC, layers=layers), Channels(RUNS[f"fading_{layers}"]), phases, precoders
    )
    np.testing.assert_allclose(found.rate, RUNS[f"rate_{layers}"], rtol=1e-9)
    np.testing.assert_array_equal(found.phases, phases)
    np.testing.assert_array_equal(found.precoders, precoders)


def test_their_power_rule_gives_their_powers():
    channels, phases = Channels(RUNS["fading_2"]), RUNS["phases_2"]
    found = evaluate(CLASSIC, channels, phases, precoding="none-water-filling")
    np.testing.assert_allclose(found.rate, RUNS["rate_2"], rtol=1e-4)


def test_phasor_beats_their_algorithm_by_far():
    system = replace(CLASSIC, layers=7)
    ours = solve(
        system, make_solver("phasor", precoding="none", stages=10), Channels(RUNS["fading_7"])
    )
    assert ours.rate.mean() > 1.35 * RUNS["rate_7"].mean()


def test_halving_counts_each_channels_own_evaluations():
    system = replace(CLASSIC, rows=3, columns=3, layers=1)
    solver, channels = (
        make_solver("gd-halving", precoding="none-water-filling"),
        draw_channels(system, 3),
    )
    together = solve(system, solver, channels)
    alone = [solve(system, solver, channels.part(n, n + 1)) for n in range(3)]
    np.testing.assert_allclose(together.rate, [each.rate[0] for each in alone], rtol=1e-4)
    assert len(set(together.evaluations)) == 3


@pytest.mark.parametrize("precoding", ["none", "wmmse"])
def test_max_min_is_fair_and_lifts_the_worst_user(precoding):
    channels = draw_channels(CLASSIC, 4)
    fair, greedy = (
        solve(CLASSIC, make_solver("phasor", precoding=precoding, goal=goal), channels).user_rates
        for goal in ("max-min", "sum-rate")
    )
    assert np.all(fair.max(axis=1) < 1.001 * fair.min(axis=1))
    assert np.all(fair.min(axis=1) > greedy.min(axis=1))


def test_evaluate_takes_flat_phases_and_none_for_no_sim():
    channels, bare = draw_channels(TINY, 2), replace(TINY, layers=0)
    flat, shaped = (evaluate(TINY, channels, np.ones(shape)).rate for shape in (12, (2, 6)))
    np.testing.assert_array_equal(flat, shaped)
    assert evaluate(bare, draw_channels(bare, 2), None).rate.min() > 0


def test_evaluate_names_what_is_wrong():
    channels, phases = draw_channels(TINY, 2), np.ones((2, 6))
    with pytest.raises(InputError, match=r"'precoders' has shape .* \[sample, subcarrier, antenna"):
        evaluate(TINY, channels, phases, np.ones((2, 2, 8)))
    with pytest.raises(InputError, match="send up to 32 W"):
        evaluate(TINY, channels, phases, np.ones((8, 2, 2)))
    with pytest.raises(InputError, match="in degrees"):
        evaluate(TINY, channels, 180 * phases)
    with pytest.warns(SimbandWarning, match="not among those"):
        evaluate(replace(TINY, phase_bits=1), channels, phases)


@pytest.mark.parametrize("model", ["circuit", "cascade"])
def test_rays_from_all_directions_have_the_covariance_of_rayleigh_fading(model):
    sines, weights = np.polynomial.legendre.leggauss(40)
    system = replace(
        TINY, model=model, distance=1e6, users=40, elevation=np.degrees(np.arcsin(sines))
    )
    azimuths = np.linspace(0, 360, 60, endpoint=False)[:, None] + np.zeros(40)
    rays = (
        Rician(system, 0).rays(azimuths, system.frequencies[:1])[:, 0]
        / fading_model(system).positions.path_gain(system.frequencies)[0][0]
    )
    k, build = 2 * np.pi * system.frequencies[0] / written_out.C, getattr(written_out, model)
    _, _, diffuse, direct = build(system, k, np.full((2, 6), 0.5))
    covariance = np.einsum("k,ski,skj->ij", weights / 120, rays.conj(), rays) * direct**2
    assert error(covariance, diffuse @ diffuse) < 1e-5


@pytest.mark.parametrize("kind", ["fading", "channel"])
def test_the_estimate_is_the_mmse_one(kind):
    system = replace(TINY, csi_error=0.3)
    sizes = np.array([[1.0], [1e-3 if kind == "channel" else 1.0]])
    channels = Channels(**{kind: draw_channels(system, 500).fading * sizes})
    truth, known = (estimated_rows(s, channels).rows for s in (TINY, system))
    truth, known = (rows / (fading_model(system).link_gain()[0] * sizes) for rows in (truth, known))
    power = np.mean(np.abs(truth) ** 2)
    assert np.mean(np.abs(truth - known) ** 2) / power == pytest.approx(0.3, abs=0.02)
    assert abs(np.mean((truth - known) * known.conj())) / power < 0.02


def test_with_no_knowledge_a_solver_gains_nothing_from_the_truth():
    system, channels = replace(TINY, csi_error=1), draw_channels(TINY, 2)
    other = replace(channels, fading=channels.fading[::-1])
    one, two = (
        solve(replace(system, rician_factor_db=0), make_solver("gd"), c) for c in (channels, other)
    )
    np.testing.assert_array_equal(one.phases, two.phases)
    np.testing.assert_array_equal(one.precoders, two.precoders)
    assert np.all(one.rate != two.rate)


@pytest.mark.parametrize("precoding", ["water-filling", "none"])
def test_the_prepared_start_aims_at_known_users(precoding):
    system = replace(
        CLASSIC, users=2, distance=20, rician_factor_db=20, azimuth=(-25, 30), layers=3
    )
    channels = draw_channels(system, 8)
    start = make_solver("random", start="prepared", precoding=precoding)
    searched = solve(system, make_solver("phasor", start="prepared", precoding=precoding), channels)
    assert lead(solve(system, start, channels).rate, 0.7 * searched.rate) > CLEAR
    # A start that was prepared for users elsewhere is far from that, and so are random phases.
    elsewhere = solve(replace(system, azimuth=(5, -55)), start, channels).phases
    for phases in elsewhere, channels.random_phases(system):
        control = evaluate(system, channels, phases, precoding=precoding)
        assert lead(0.7 * searched.rate, control.rate) > CLEAR


def test_absolute_channels_make_the_path_keys_idle():
    channels = Channels(channel=1e-4 * draw_channels(TINY, 2).fading)
    elsewhere = replace(TINY, distance=900, rician_factor_db=10, azimuth=20, path_loss_exponent=4)
    one, other = (solve(system, make_solver("phasor"), channels) for system in (TINY, elsewhere))
    np.testing.assert_array_equal(one.rate, other.rate)


def test_a_users_solver_keeps_members_that_have_the_names_of_settings():
    class Own(simband.Solver):
        step, tolerance = 0.7, "mine"

        def gradient(self, objective, phases):
            return objective.at(phases).gradient()

        def run(self, objective, phases):
            self.goal = self.tolerance
            return phases + self.step * np.sign(self.gradient(objective, phases))

    channels = draw_channels(TINY, 1)
    model = simband.train(TINY, Own(step=0.2), simband.Training(channels=1))
    turns = solve(TINY, model.solver, channels).phases - channels.random_phases(TINY)
    np.testing.assert_allclose(np.cos(turns), np.cos(0.7))
    assert model.configuration["solver"]["step"] == make_solver("gd", step=0.2).step == 0.2
