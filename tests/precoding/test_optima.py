"""Power control, zero-forcing and every goal, against searches and closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import lambertw
from support import GOAL_KEYS, SERVED

from simband import Band, System
from simband.goals import goal_for
from simband.precoding import PRECODINGS, precoding_for
from simband.precoding.goal_step import with_equal_rates
from simband.precoding.rates import DownlinkRate
from simband.precoding.water_filling import water_fill


def random_channel(seed, subcarriers, users, antennas, decibels):
    values = np.random.default_rng(seed).standard_normal((subcarriers, users, 2 * antennas))
    return values.view(complex) * 10 ** (decibels / 20)


def system_for(channel, **keys):
    """One whose subcarriers are 1 MHz wide, and whose budget is 1 W, like the channel's."""
    subcarriers, users, antennas = channel.shape
    bands = [Band(28e9, 1e6, subcarriers)]
    return System(bands=bands, users=users, antennas=antennas, power=1, **keys)


def rule_for(name, goal, channel, **keys):
    system = system_for(channel, **keys)
    return precoding_for(system, name, goal_for(system, goal))


def precoders_for(name, goal, channel, widths, **keys):
    rule = rule_for(name, goal, channel, **keys)
    allocation = rule.final_allocation(channel[None], widths, None)
    precoders = rule.precoders(channel[None], allocation)[0]
    assert np.sum(np.abs(precoders) ** 2) <= 1 + 1e-9
    return precoders


def user_rates(name, goal, channel, **keys):
    widths = np.linspace(1, 2, len(channel))
    precoders = precoders_for(name, goal, channel, widths, **keys)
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
        PRECODINGS["zero-forcing"],
    )
    powers = link.solve(channel, np.ones(3))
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
    rule, batch = rule_for("none", "max-min", channel), channel[None]
    sensitivity = rule.rate(batch, rule.solve(batch, np.ones(1)), np.ones(1)).sensitivity
    up, down = (user_rates("none", "max-min", channel + s * change).min() for s in (1e-4, -1e-4))
    assert np.sum(sensitivity * change).real == pytest.approx(3 * (up - down) / 2e-4, rel=1e-3)


@pytest.mark.parametrize("link", SERVED, ids=str)
@pytest.mark.parametrize("decibels", [-250, 0, 150])
@pytest.mark.parametrize("trouble", ["blocked user", "twins", "nothing"])
def test_degenerate_channels_give_finite_rates(link, decibels, trouble):
    channel = random_channel(0, 2, 3, 3, decibels)
    channel[:, 1] = channel[:, 0] if trouble == "twins" else 0
    rates = user_rates(*link, channel * (trouble != "nothing"), **GOAL_KEYS, weights=(3, 2, 1))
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


@given(seeds, levels, st.sampled_from(["none", "wmmse"]))
def test_each_goal_is_as_good_as_a_grid_search_on_two_users(seed, decibels, name):
    """With two real antennas, each precoder is an angle and a power."""
    channel = random_channel(seed, 1, 2, 2, decibels).real * (1 + 0j)
    powers = np.linspace(0, 1, 41) ** 2
    angles = np.linspace(0, np.pi, 60, endpoint=False)
    turns = (angles, angles) if name == "wmmse" else ([0], [np.pi / 2])
    first, second, total, share = np.meshgrid(*turns, powers[1::3], powers, sparse=True)
    heard = [
        [(h[0] * np.cos(a) + h[1] * np.sin(a)) ** 2 * p for a, p in sent]
        for h in channel[0].real
        for sent in [((first, total * share), (second, total * (1 - share)))]
    ]
    one, two = (np.log2(1 + heard[k][k] / (1 + heard[k][1 - k])) for k in (0, 1))
    measures = {
        "weighted-sum-rate": lambda one, two, power: 3 * one + two,
        "proportional-fair": lambda one, two, power: np.sqrt(one * two),
        "max-min": lambda one, two, power: np.minimum(one, two),
        "energy-efficiency": lambda one, two, power: (one + two) / (power / 0.35 + 0.5),
    }
    for goal, measure in measures.items():
        precoders = precoders_for(name, goal, channel, np.ones(1), weights=(3, 1), **GOAL_KEYS)
        rates = DownlinkRate(channel, precoders, np.ones(1)).user_rates
        found = measure(*rates, np.sum(np.abs(precoders) ** 2))
        assert found >= 0.995 * measure(one, two, total).max(), goal


@pytest.mark.parametrize("name", ["none", "wmmse", "zero-forcing"])
@pytest.mark.parametrize("size", [1, 30])
def test_weights_on_orthogonal_channels_give_weighted_water_filling(name, size):
    gains, weights = size * np.array([[4.0, 1, 0.2], [0.5, 6, 3]]), np.array([1, 2, 4])
    level = brentq(lambda level: np.maximum(level * weights - 1 / gains, 0).sum() - 1, 0, 10)
    channel = np.sqrt(gains)[..., None] * np.eye(3) + 0j
    precoders = precoders_for(name, "weighted-sum-rate", channel, np.ones(2), weights=(1, 2, 4))
    powers = np.sum(np.abs(precoders) ** 2, axis=1)
    np.testing.assert_allclose(powers, np.maximum(level * weights - 1 / gains, 0), atol=3e-3)


@pytest.mark.parametrize("name", ["none", "wmmse"])
@pytest.mark.parametrize("gain", [0.1, 10, 1e3, 1e6])
def test_one_user_gets_the_closed_form_efficient_power(name, gain):
    excess = gain * 0.5 * 0.35 - 1
    best = (np.exp(lambertw(excess / np.e).real + 1) - 1) / gain
    channel = np.full((1, 1, 1), np.sqrt(gain), complex)
    precoders = precoders_for(name, "energy-efficiency", channel, np.ones(1), **GOAL_KEYS)
    assert np.sum(np.abs(precoders) ** 2) == pytest.approx(min(best, 1), rel=5e-3)


@given(st.integers(0, 999), st.integers(1, 3), st.integers(2, 5), st.integers(-40, 60), st.data())
def test_rates_become_equal_however_far_apart_they_begin(seed, subcarriers, users, decibels, data):
    """The penalty for a gain that is out of reach leaves users with almost no power."""
    channel = random_channel(seed, subcarriers, users, users, decibels)
    decades = data.draw(st.lists(st.integers(0, 150), min_size=users, max_size=users))
    powers = 10.0 ** (min(decades) - np.array(decades))
    precoders = np.diag(np.sqrt(powers / powers.sum() / subcarriers)) * np.ones_like(channel)
    widths = np.ones(subcarriers)
    equalised = with_equal_rates(channel, precoders, widths)
    rates = DownlinkRate(channel, equalised, widths).user_rates
    np.testing.assert_allclose(rates, rates[0], rtol=1e-6)
    assert np.sum(np.abs(equalised) ** 2) == pytest.approx(1)
