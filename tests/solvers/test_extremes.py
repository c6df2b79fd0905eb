"""Extreme but valid systems give finite, true answers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TINY, assert_delivered, dense_channel, systems

from simband import Channels, Training, draw_channels, make_solver, solve, train
from simband.solvers import METHODS

precodings = st.sampled_from(["water-filling", "water-filling-literal", "wmmse"])


def degenerate(fading, kind):
    fading = fading.copy()
    if kind == "silent user":
        fading[:, :, 0] = 0
    elif kind == "identical users":
        fading[:] = fading[:, :, :1]
    elif kind == "silent subcarrier":
        fading[:, 0] = 0
    elif kind == "silence":
        fading[:] = 0
    return fading


kinds = st.sampled_from(["plain", "silent user", "identical users", "silent subcarrier", "silence"])


@settings(max_examples=150)
@given(
    systems(),
    st.sampled_from([1e-30, 1e-12, 10, 1e9, 1e15]),
    kinds,
    st.sampled_from(list(METHODS)),
    precodings,
)
def test_solving(system, power, kind, method, precoding):
    system = replace(system, power=power)
    channels = Channels(degenerate(draw_channels(system, 1).fading, kind))
    solver = make_solver(method, stages=2, outer=2, precoding=precoding, start="random")
    solution = solve(system, solver, channels)
    assert np.isfinite(solution.rate).all()
    assert_delivered(system, solution, channels.fading)
    if channels.fading.any():
        assert solution.rate[0] > 0
        assert np.sum(np.abs(solution.precoders) ** 2) == pytest.approx(power, rel=1e-6, abs=0)


@settings(max_examples=25)
@given(
    st.sampled_from([1e-30, 1e15]),
    kinds,
    st.sampled_from(["mbdu", "phasor", "gd-tuned"]),
    precodings,
    st.sampled_from([1, 2]),
)
def test_training(power, kind, method, precoding, rows):
    system = replace(TINY, power=power, rows=rows, columns=1)
    channels = Channels(degenerate(draw_channels(system, 2).fading, kind))
    solver = make_solver(method, stages=2, outer=1, precoding=precoding)
    model = train(system, solver, Training(epochs=1), channels=channels)
    assert all(np.isfinite(values).all() for values in model.solver.parameters.values())
    assert model.skipped == 0


@pytest.mark.parametrize("precoding", ["water-filling", "wmmse"])
def test_a_tiny_power_all_goes_to_the_best_link(precoding):
    system = replace(TINY, power=1e-25)
    channels = draw_channels(system, 1)
    solution = solve(system, make_solver("random", precoding=precoding), channels)
    strengths = np.sum(
        np.abs(dense_channel(system, solution.phases[0], channels.fading[0])) ** 2, axis=-1
    )
    best = (
        np.max(strengths * (system.widths / system.noise)[:, None]) * system.power / np.log(2) / 1e6
    )
    assert solution.rate[0] == pytest.approx(best, rel=1e-6, abs=0)


def test_a_silent_user_changes_nothing_for_the_other():
    fading = degenerate(draw_channels(TINY, 1).fading, "silent user")
    solver = make_solver("gd", outer=1, gradient="raw")  # each system has its own calibration
    both = solve(TINY, solver, Channels(fading))
    alone = solve(replace(TINY, users=1), solver, Channels(fading[:, :, 1:]))
    assert both.rate[0] == pytest.approx(alone.rate[0], rel=1e-6)
    assert not both.precoders[..., 0].any()
