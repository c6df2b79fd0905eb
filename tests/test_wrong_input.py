"""Input that is certainly wrong is refused, and input that only looks odd is scored."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import TINY, refuse, succeed

import simband
from simband import Channels, InputError, draw_channels, evaluate, make_solver, solve

CHANNELS = draw_channels(TINY, 3)
PHASES = CHANNELS.random_phases(TINY)


@pytest.mark.parametrize(
    "degrees", [np.degrees(PHASES), np.degrees(PHASES) - 180, 180 * (PHASES > 3)]
)
def test_phases_in_degrees_are_refused(degrees):
    with pytest.raises(InputError, match="in degrees"):
        evaluate(TINY, CHANNELS, degrees)
    with pytest.raises(InputError, match="in degrees"):
        solve(TINY, make_solver("gd"), Channels(CHANNELS.fading, degrees))


@pytest.mark.parametrize("turns", [-1, 20, np.arange(6), 40 * np.eye(2, 6), 100 * np.arange(6)])
def test_radians_need_not_be_wrapped(turns):
    wrapped, unwrapped = (evaluate(TINY, CHANNELS, PHASES + 2 * np.pi * n) for n in (0, turns))
    np.testing.assert_allclose(unwrapped.rate, wrapped.rate, rtol=1e-6)


def test_precoders_may_exceed_the_budget_only_by_rounding():
    precoders = evaluate(TINY, CHANNELS, PHASES).precoders
    evaluate(TINY, CHANNELS, PHASES, precoders.round(4))
    with pytest.raises(InputError, match="scale them down"):
        evaluate(TINY, CHANNELS, PHASES, 1.01 * precoders)


def test_a_channel_needs_its_path_loss_unless_the_noise_is_a_unit():
    with pytest.raises(InputError, match="lacks the path loss"):
        evaluate(TINY, Channels(channel=CHANNELS.fading), PHASES)
    assert evaluate(
        replace(TINY, noise_power=1), Channels(channel=CHANNELS.fading), PHASES
    ).rate.all()


@pytest.mark.parametrize("keys", [{"distance": 0.01}, {"reference_gain_db": 30}])
def test_users_cannot_receive_more_than_is_sent(empty, keys):
    keys = {"layers": 0, "distance": 5, **keys}
    options = (f"--set=system.{key}={value}" for key, value in keys.items())
    assert "times the power that is sent" in refuse("solve", "--method", "gd", *options)
    system = simband.System(**keys)
    with pytest.raises(InputError, match="times the power that is sent"):
        solve(system, make_solver("gd"), draw_channels(system, 2))


@pytest.mark.parametrize(
    "amplitudes", [np.array([0.25, 0.25]), np.array([0.8, 0.8]), np.array([0.3, 3])]
)
def test_the_csi_error_follows_the_power_of_the_fading(empty, amplitudes):
    """Weaker fading at a shorter distance is the same channel."""
    system = replace(TINY, csi_error=0.2)
    drawn = draw_channels(system, 100)
    nearer = replace(system, distance=tuple(5 * amplitudes ** (2 / 2.5)))
    np.savez("own.npz", fading=drawn.fading * amplitudes[:, None])
    expected = solve(system, make_solver("random"), drawn).rate.mean()
    for own in (
        simband.load_channels("own.npz", nearer),
        Channels(drawn.fading * amplitudes[:, None]),
    ):
        assert solve(nearer, make_solver("random"), own).rate.mean() == pytest.approx(
            expected, 0.01
        )


def test_gross_amplification_is_refused_and_a_mild_one_is_marked_once_in_every_export(empty):
    Path("experiments.yaml").write_text(
        "preset: classic\nsystem: {rows: 6, columns: 6, layers: 10}\nevaluation: {channels: 2}\n"
        "sweeps: {s: {vary: system.pitch, values: [0.4, 0.5], methods: [random]}}"
    )
    assert "at 1, the cascade amplifies" in refuse("sweep", "--set", "sweeps.s.values=[0.5, 1]")
    assert succeed("sweep").err.count("amplifies") == 1
    succeed("export", "--format", "csv", "--format", "tex")
    for name, count in ("s.tex", 1), ("s.csv", 2), ("s-summary.csv", 1):
        assert Path("results", name).read_text("utf-8").count("not passive") == count
