"""A stack at the receiver: reference values, reciprocity, derivatives and the capacity."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import written_out
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from support import DENSE, GOAL_KEYS, SERVED, SMALL, error, refuse, stored, succeed

from simband import (
    Band,
    Channels,
    Objective,
    Training,
    draw_channels,
    evaluate,
    make_solver,
    propagate,
    solve,
    train,
)

LINK = replace(SMALL, receiver_layers=2)
MODELS = [{}, {"model": "cascade"}, {"ground_plane": 0.25}, {"model": "one-way"}]


def channel_of(system, channels, phases):
    return evaluate(system, channels, phases, precoding="svd").effective_channel


@st.composite
def links(draw, least_layers=0):
    layers = draw(st.integers(0, 3))
    return replace(
        LINK,
        **draw(st.sampled_from(MODELS)),
        **GOAL_KEYS,
        layers=layers,
        receiver_layers=draw(st.integers(max(0, least_layers - layers), 2)),
        cell=draw(st.sampled_from(["ideal", "delay-line", written_out.TABLE])),
        csi_error=draw(st.sampled_from([0, 0.2])),
        weights=(2, 1),
    )


@pytest.mark.parametrize(
    ("name", "changes"),
    list(zip(["h_two_circuits", "h_two_cascades", "h_two_grounded"], MODELS, strict=False)),
)
def test_the_channel_is_the_dense_models(name, changes):
    channels = Channels(DENSE["fading_between"])
    found = channel_of(replace(LINK, **changes), channels, DENSE["both_phases"])
    assert error(found[0], DENSE[name]) < 1e-6


@given(links())
def test_swapping_the_two_ends_transposes_the_channel(system):
    system = replace(system, cell="ideal", weights=None)
    sizes = {"layers": system.receiver_layers, "receiver_layers": system.layers}
    swapped = replace(system, **sizes, antennas=system.users, users=system.antennas)
    channels = draw_channels(system, 1)
    phases = channels.random_phases(system)
    back = Channels(channels.fading.swapaxes(2, 3))
    found = channel_of(swapped, back, np.roll(phases, -system.layers, axis=1))
    assert error(found.swapaxes(2, 3), channel_of(system, channels, phases)) < 1e-6


def test_one_bare_antenna_hears_what_a_user_hears():
    alone = replace(SMALL, model="cascade", users=1)
    channels = Channels(DENSE["fading"][:, :1])
    expected = evaluate(alone, channels, DENSE["phases"]).effective_channel
    found = channel_of(replace(alone, receiver_layers=0), channels, DENSE["phases"])
    assert error(found, expected) < 1e-9


def test_an_absolute_channel_lies_between_the_two_stacks():
    phases, between = DENSE["both_phases"], 1e-3 * DENSE["fading_between"]
    sent = propagate(SMALL, phases[:3]).matrix
    received = propagate(replace(SMALL, layers=2, antennas=2), phases[3:]).matrix
    found = channel_of(LINK, Channels(channel=between), phases)
    assert error(found[0], received.swapaxes(1, 2) @ between @ sent) < 1e-6


@settings(max_examples=60)
@given(links(least_layers=1), st.sampled_from([("svd", "sum-rate")] * 4 + SERVED))
def test_gradient_and_hessian_product_against_finite_differences(system, choice):
    channels = draw_channels(system := replace(system, power=1e-2), 2)
    objective = Objective(system, channels, precoding=choice[0], goal=choice[1], tolerance=0)
    phases = channels.random_phases(system)
    direction, step = np.random.default_rng(0).standard_normal(phases.shape), 1e-6
    point = objective.at(phases)
    up, down = objective.at(phases + step * direction), objective.at(phases - step * direction)
    slopes, noise = np.sum(point.gradient() * direction, axis=(1, 2)), 1e-7 * point.value.max()
    np.testing.assert_allclose(slopes, (up.value - down.value) / (2 * step), rtol=1e-5, atol=noise)
    change = (up.gradient() - down.gradient()) / (2 * step)
    miss = np.linalg.norm(point.hessian_product(direction) - change)
    assert miss <= 1e-5 * np.linalg.norm(change) + 10 * noise


@pytest.mark.parametrize("layers", [0, 2])
@pytest.mark.parametrize("power", [1e-4, 10])
def test_svd_reaches_the_capacity(layers, power):
    system = replace(LINK, layers=layers, receiver_layers=layers, power=power)
    solver = make_solver("gd", outer=1, precoding="svd", gradient="normalised")
    solution = solve(system, solver, draw_channels(system, 1))
    h, w, widths = solution.effective_channel[0], solution.precoders[0], system.widths / 1e6
    floors = system.noise[:, None] / np.linalg.svd(h, compute_uv=False) ** 2

    def powers(log_level):
        return np.maximum(np.exp(log_level) * widths[:, None] - floors, 0)

    best = powers(brentq(lambda level: powers(level).sum() - power, -60, 60, xtol=1e-14))
    assert solution.rate[0] == pytest.approx(widths @ np.log2(1 + best / floors).sum(axis=1), 1e-6)
    covariance = h @ w @ (h @ w).conj().swapaxes(1, 2) / system.noise[:, None, None]
    joint = widths @ np.linalg.slogdet(np.eye(2) + covariance)[1] / np.log(2)
    assert solution.user_rates.sum() == pytest.approx(joint, 1e-6)


@pytest.mark.parametrize("method", ["du", "mbdu", "phasor", "lbfgs"])
@pytest.mark.parametrize("precoding", ["svd", "none"])
def test_solvers_train_round_and_move_both_stacks(method, precoding):
    system = replace(LINK, model="cascade", phase_bits=4, bands=[Band(28e9, 1e6, 1)], pitch=0.5)
    channels = draw_channels(system, 3)
    solver = make_solver(method, outer=2, precoding=precoding, gradient="normalised")
    solution = solve(system, train(system, solver, Training(epochs=1, channels=2)).solver, channels)
    start = solve(system, make_solver("random", precoding=precoding), channels)
    assert solution.rate.mean() > 1.5 * start.rate.mean()
    assert np.any(solution.phases != start.phases, axis=(0, 2)).all()
    np.testing.assert_allclose(np.exp(16j * solution.phases), 1, atol=1e-9)


def test_a_link_is_solved_from_a_file_drawn_and_exported(study):
    link = "--set=system.receiver_layers=1", "--set=solver.precoding=svd"
    np.savez("own.npz", channel=1e-3 * np.random.default_rng(0).standard_normal((2, 8, 6, 6)))
    succeed("solve", "--method=phasor", "--channels=own.npz", *link)
    assert stored("solution.h5", "phases").shape == (2, 3, 6)
    succeed("plot", "solution.h5")
    succeed("export", "solution.h5")
    assert Path("solution-channel.png").exists() and Path("solution-phases.png").exists()
    succeed("sweep", *link)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("system={receiver_layers: 1, distance: 50, placement: {distance: [5, 9]}}", "no users to"),
        ("system={receiver_layers: 1, distance: [5, 9]}", "one distance"),
        ("system={receiver_layers: 1, rician_factor_db: 3}", "direct ray is not modelled"),
        ("system={receiver_layers: 90}", "at the receiver"),
        ("solver.precoding=svd", "system.receiver_layers"),
    ],
)
def test_what_has_no_meaning_is_refused(study, changes, words):
    assert words in refuse("solve", "--method=gd", "--set", changes)
