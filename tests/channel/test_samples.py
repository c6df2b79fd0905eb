"""One sample, or a part, is the same problem as it is within its set."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import TINY

from simband import (
    Channels,
    InputError,
    Objective,
    draw_channels,
    load_channels,
    make_solver,
    solve,
)
from simband.errors import SimbandWarning

DRAWS = {
    "places": {"distance": 50, "placement": {"distance": (2, 20), "shadowing_db": 4}},
    "azimuths": {"rician_factor_db": 10},
    "CSI error": {"csi_error": 0.3},
}


def rate(system, channels):
    objective = Objective(system, channels)
    return objective.allocate(np.ones(objective.shape)).value


@pytest.mark.parametrize("drawn", DRAWS)
def test_a_sample_and_a_part_keep_their_draws_and_a_bare_array_warns(drawn):
    system = replace(TINY, **DRAWS[drawn])
    channels = draw_channels(system, 4, seed=3, first=7)
    rates = rate(system, channels)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rate(system, channels[2]).shape == ()
        np.testing.assert_allclose([rate(system, each) for each in channels], rates, rtol=1e-6)
        np.testing.assert_allclose(rate(system, channels[-3:][1:2]), rates[2:3], rtol=1e-6)
    with pytest.warns(SimbandWarning, match=f"{drawn}.*channels\\[i\\]"):
        assert abs(rate(system, channels.fading[2]) / rates[2] - 1) > 1e-3


@pytest.mark.filterwarnings("error")
def test_a_bare_array_that_loses_nothing_is_not_warned_of():
    system = replace(TINY, rician_factor_db=3, azimuth=(0, 20))
    channels = draw_channels(system, 3)
    assert rate(system, channels.fading[-1]) == rate(system, channels[np.int64(-1)])


def test_a_part_keeps_its_start_phases_and_the_whole_sets_power():
    values = np.arange(1, 4)[:, None, None, None] * np.ones((8, 2, 6))
    channels = Channels(channel=values, phases=np.arange(36.0).reshape(3, 2, 6))
    assert channels[1].phases[0, 0, 0] == 12
    assert channels[1].mean_power == channels[:1].mean_power == pytest.approx(14 / 3)


def test_other_indices_are_refused():
    channels = draw_channels(TINY, 3)
    for index in slice(None, None, 2), [0, 2], (0, 1), 0.5:
        with pytest.raises(InputError, match="adjacent"):
            channels[index]
    with pytest.raises(IndexError, match="no sample 3 among 3"):
        channels[3]
    with pytest.raises(InputError, match="not one array"):
        Channels(channels)


def test_a_channel_that_is_divided_by_the_noise_does_not_lack_its_path_loss(empty):
    np.savez("scaled.npz", channel=3 * draw_channels(TINY, 2).fading)
    with pytest.raises(InputError, match="lacks the path loss"):
        load_channels("scaled.npz", TINY)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        load_channels("scaled.npz", replace(TINY, noise_power=1))


def test_solving_one_sample_gives_its_row_of_the_whole_solution():
    system = replace(TINY, **DRAWS["places"], csi_error=0.1)
    channels = draw_channels(system, 3)
    solver = make_solver("gd", stages=2, outer=1)
    whole, one = solve(system, solver, channels), solve(system, solver, channels[2])
    np.testing.assert_allclose(one.rate, whole.rate[2:], rtol=1e-4)
    np.testing.assert_array_equal(one.distances, whole.distances[2:])
