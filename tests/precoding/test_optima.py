"""Power control, zero-forcing and max-min, against searches and closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from simband.precoding import PRECODINGS
from simband.precoding.rates import DownlinkRate
from simband.precoding.water_filling import water_fill


def random_channel(seed, subcarriers, users, antennas, decibels):
    values = np.random.default_rng(seed).standard_normal((subcarriers, users, 2 * antennas))
    return values.view(complex) * 10 ** (decibels / 20)


def user_rates(name, goal, channel):
    link, widths = PRECODINGS[name, goal], np.linspace(1, 2, len(channel))
    precoders = link.precoders(channel, link.allocate(channel, widths))
    assert np.sum(np.abs(precoders) ** 2) <= 1 + 1e-9
    return DownlinkRate(channel, precoders, widths).user_rates


def rates_on_a_grid(channel):
    """[split of the power, user] for three users on one subcarrier."""
    powers = np.array([(a, b, 100 - a - b) for a in range(101) for b in range(101 - a)]) / 100
    return DownlinkRate(channel, np.sqrt(powers)[:, None, None] * np.eye(3), np.ones(1)).user_rates


seeds, levels = st.integers(0, 999), st.sampled_from([-10, 10, 30])


@given(seeds, levels, st.sampled_from([0, 5]))
@example(129, 30, 5)
@example(597, 30, 5)
@example(697, 30, 5)
def test_power_control_is_as_good_as_a_search(seed, decibels, aim):
    channel = random_channel(seed, 1, 3, 3, decibels) * (1 + aim * np.eye(3))
    grid = rates_on_a_grid(channel)
    assert user_rates("none", "sum-rate", channel).sum() >= grid.sum(axis=1).max() * (1 - 1e-3)
    assert user_rates("none", "max-min", channel).min() >= grid.min(axis=1).max() * (1 - 1e-6)


@given(seeds, levels, st.integers(1, 3), st.integers(1, 6))
def test_power_control_is_not_behind_the_usual_rule(seed, decibels, subcarriers, users):
    channel = random_channel(seed, subcarriers, users, users, decibels) * (1 + 3 * np.eye(users))
    ours, usual = (user_rates(n, "sum-rate", channel).sum() for n in ("none", "none-water-filling"))
    assert ours >= usual * (1 - 1e-3)


@given(seeds, levels, st.integers(1, 7), st.integers(1, 4))
def test_zero_forcing_nulls_all_that_it_serves(seed, decibels, users, antennas):
    channel, link = (
        random_channel(seed, 3, users, antennas, decibels),
        PRECODINGS["zero-forcing", "sum-rate"],
    )
    powers = link.allocate(channel, np.ones(3))
    heard = DownlinkRate(channel, link.precoders(channel, powers), np.ones(3))
    np.testing.assert_allclose(heard.interference_and_noise[powers > 0], 1, rtol=1e-9)
    np.testing.assert_allclose(link.rate(channel, powers, np.ones(3)).rates, heard.rates, rtol=1e-8)
    assert (powers > 0).sum(axis=-1).max() <= antennas


@given(seeds, levels)
def test_zero_forcing_serves_the_best_group(seed, decibels):
    channel = random_channel(seed, 1, 3, 2, decibels)
    best = np.log2(1 + np.sum(np.abs(channel[0]) ** 2, axis=1)).max()
    for pair in itertools.combinations(range(3), 2):
        gains = 1 / np.sum(np.abs(np.linalg.inv(channel[0, pair, :])) ** 2, axis=0)
        split = np.linspace([0, 1], [1, 0], 2001)
        best = max(best, np.log2(1 + split * gains).sum(axis=1).max())
    assert user_rates("zero-forcing", "sum-rate", channel).sum() == pytest.approx(best, rel=1e-5)


@given(seeds, levels, st.integers(1, 4), st.sampled_from(["none", "wmmse"]))
def test_max_min_is_equal_and_above_the_sum_rates_worst(seed, decibels, subcarriers, name):
    channel = random_channel(seed, subcarriers, 3, 3, decibels) * np.array([[1], [0.3], [0.1]])
    rates = user_rates(name, "max-min", channel)
    assert rates.max() < rates.min() * (1 + 1e-5)
    assert rates.min() >= user_rates(name, "sum-rate", channel).min() * (1 - 1e-6)


def test_max_min_has_the_gradient_of_the_worst_users_rate():
    channel, change = (random_channel(seed, 1, 3, 3, 5) for seed in (0, 1))
    link = PRECODINGS["none", "max-min"]
    sensitivity = link.rate(channel, link.allocate(channel, np.ones(1)), np.ones(1)).sensitivity
    up, down = (user_rates("none", "max-min", channel + s * change).min() for s in (1e-4, -1e-4))
    assert np.sum(sensitivity * change).real == pytest.approx(3 * (up - down) / 2e-4, rel=1e-3)


@pytest.mark.parametrize("link", PRECODINGS, ids=str)
@pytest.mark.parametrize("decibels", [-250, 0, 150])
@pytest.mark.parametrize("trouble", ["blocked user", "twins", "nothing"])
def test_degenerate_channels_give_finite_rates(link, decibels, trouble):
    channel = random_channel(0, 2, 3, 3, decibels)
    channel[:, 1] = channel[:, 0] if trouble == "twins" else 0
    rates = user_rates(*link, channel * (trouble != "nothing"))
    assert np.isfinite(rates).all() and (rates.sum() > 0) == (trouble != "nothing")


@given(seeds, levels, st.integers(2, 9), st.integers(1, 4))
def test_wmmse_is_never_behind_zero_forcing(seed, decibels, users, antennas):
    channel = random_channel(seed, 2, users, antennas, decibels + 20)
    nulled = user_rates("zero-forcing", "sum-rate", channel).sum()
    assert user_rates("wmmse", "sum-rate", channel).sum() >= nulled * (1 - 1e-9)


@given(seeds, levels, st.integers(6, 9), st.integers(1, 8))
def test_zero_forcing_adds_users_as_a_plain_greedy_search_does(seed, decibels, users, antennas):
    channel = random_channel(seed, 1, users, antennas, decibels)

    def rate(group):
        gains = 1 / np.sum(np.abs(np.linalg.pinv(channel[0, sorted(group)])) ** 2, axis=0)
        return np.log2(1 + gains * water_fill(gains[None], np.ones(1))).sum()

    group = set()
    for _ in range(min(users, antennas)):
        group = max((group | {user} for user in range(users)), key=rate)
    assert user_rates("zero-forcing", "sum-rate", channel).sum() == pytest.approx(rate(group))
