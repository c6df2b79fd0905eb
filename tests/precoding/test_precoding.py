import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import error

from simband.precoding import PRECODINGS
from simband.precoding.precoding import best_of_starts
from simband.precoding.rates import DownlinkRate, UplinkRate
from simband.precoding.water_filling import WaterFilling, gains_of, water_fill
from simband.precoding.wmmse import Wmmse, wmmse_round

WIDTHS = np.array([0.12, 0.12, 0.48, 1.0])


@st.composite
def channels(draw, decibels=(-20, 40)):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    shape = (4, draw(st.integers(1, 5)), 2 * draw(st.integers(1, 4)))
    return rng.standard_normal(shape).view(complex) * 10 ** (draw(st.integers(*decibels)) / 20)


def gains_by_definition(channel, powers):
    gains = np.empty(powers.shape)
    for i, k in np.ndindex(powers.shape):
        others = np.delete(np.sqrt(powers[i])[:, None] * channel[i], k, axis=0)
        covariance = np.eye(channel.shape[-1]) + others.conj().T @ others
        gains[i, k] = (channel[i, k] @ np.linalg.solve(covariance, channel[i, k].conj())).real
    return gains


def test_reference_powers_gains_and_precoders(reference):
    system, data = reference
    channel = data["channel"] * np.sqrt(system.power / system.noise)[:, None, None]
    widths, share = system.widths / 1e6, data["powers"] / system.power
    powers = np.full_like(share, 1 / share.size)
    for _ in range(20):
        powers = WaterFilling().refine(channel, widths, powers, rounds=1)
    assert error(powers, share) < 1e-10
    assert error(gains_of(channel)(share) / system.power, data["gains"]) < 1e-10
    precoders = WaterFilling().precoders(channel, share) * np.sqrt(system.power)
    assert error(precoders, data["precoders"]) < 1e-10


@given(channels(decibels=(-20, 70)))
def test_gains_follow_their_definition(channel):
    powers = np.random.default_rng(0).dirichlet(np.ones(channel[..., 0].size)).reshape(4, -1)
    powers[0, 0] = 0
    np.testing.assert_allclose(
        gains_of(channel)(powers), gains_by_definition(channel, powers), rtol=1e-6
    )


def test_a_lone_users_gain_is_its_strength_at_any_snr():
    directions = np.random.default_rng(0).standard_normal((200, 1, 8)).view(complex)
    for decibels in range(0, 90, 2):
        channel = directions * 10 ** (decibels / 20)
        strengths = np.sum(np.abs(channel) ** 2, axis=-1)
        np.testing.assert_allclose(gains_of(channel)(np.ones((200, 1))), strengths, rtol=1e-7)


@given(channels(decibels=(-250, 150)))
def test_water_filling_meets_the_optimality_conditions(channel):
    gains = np.abs(channel[..., 0]) ** 2
    powers = water_fill(gains, WIDTHS)
    marginal = WIDTHS[:, None] * gains / (1 + gains * powers)
    assert powers.min() >= 0
    assert powers.sum() == pytest.approx(1, rel=1e-12)
    np.testing.assert_allclose(marginal[powers > 0], marginal.max(), rtol=1e-9)


def test_settled_powers_are_a_fixed_point():
    channel = 10 * np.random.default_rng(0).standard_normal((4, 2, 8)).view(complex)
    powers = WaterFilling().solve(channel, WIDTHS)
    np.testing.assert_allclose(
        water_fill(gains_by_definition(channel, powers), WIDTHS), powers, atol=1e-5
    )


def test_the_literal_rule_levels_without_the_widths():
    channel = 10 * np.random.default_rng(0).standard_normal((4, 1, 4)).view(complex)
    powers = PRECODINGS["water-filling-literal"].solve(channel, WIDTHS)
    levels = powers + 1 / gains_by_definition(channel, powers)
    np.testing.assert_allclose(levels, levels.mean(), rtol=1e-9)


def test_powers_that_do_not_settle_give_the_best_round(monkeypatch):
    monkeypatch.setattr("simband.precoding.water_filling._MAX_ROUNDS", 8)
    channel = 30 * np.random.default_rng(0).standard_normal((4, 8, 8)).view(complex)
    rounds = [WaterFilling().initial(channel, WIDTHS, rounds=count) for count in range(1, 9)]
    rates = [UplinkRate(channel, powers, WIDTHS).rates.sum() for powers in rounds]
    assert np.abs(rounds[-1] - rounds[-2]).sum() > 1e-3
    kept = UplinkRate(channel, WaterFilling().solve(channel, WIDTHS), WIDTHS).rates.sum()
    assert kept >= max(rates) * (1 - 1e-12)


@given(channels(decibels=(-200, 100)))
def test_downlink_precoders_deliver_the_uplink_rate_on_the_same_power(channel):
    powers = WaterFilling().solve(channel, WIDTHS)
    precoders = WaterFilling().precoders(channel, powers)
    assert np.sum(np.abs(precoders) ** 2) == pytest.approx(1, rel=1e-10)
    uplink, downlink = UplinkRate(channel, powers, WIDTHS), DownlinkRate(channel, precoders, WIDTHS)
    assert downlink.rates.sum() == pytest.approx(uplink.rates.sum(), rel=1e-6, abs=0)


@given(channels())
def test_no_round_of_wmmse_lowers_the_rate(channel):
    precoders = np.random.default_rng(1).standard_normal(channel.swapaxes(1, 2).shape) + 0j
    link = DownlinkRate(channel, precoders / np.linalg.norm(precoders), WIDTHS)
    first = link.rates.sum()
    for _ in range(30):
        before, precoders = link.rates.sum(), wmmse_round(channel, link)
        link = DownlinkRate(channel, precoders, WIDTHS)
        assert np.linalg.norm(precoders) == pytest.approx(1)
        assert link.rates.sum() >= before * (1 - 1e-12)
    assert link.rates.sum() > first


def test_wmmse_finds_the_known_optimum_of_one_user():
    channel = 3 * np.random.default_rng(0).standard_normal((4, 1, 6)).view(complex)
    link = DownlinkRate(channel, np.full((4, 3, 1), 12**-0.5, complex), WIDTHS)
    for _ in range(500):
        precoders = wmmse_round(channel, link)
        link = DownlinkRate(channel, precoders, WIDTHS)
    best = water_fill(np.sum(np.abs(channel) ** 2, axis=-1), WIDTHS)
    np.testing.assert_allclose(np.sum(np.abs(precoders) ** 2, axis=1), best, atol=1e-6)


@given(channels())
def test_wmmse_is_never_behind_water_filling(channel):
    filled = UplinkRate(channel, WaterFilling().solve(channel, WIDTHS), WIDTHS).rates.sum()
    weighted = DownlinkRate(channel, Wmmse().solve(channel, WIDTHS), WIDTHS).rates.sum()
    assert weighted >= filled * (1 - 1e-9)


@pytest.mark.parametrize("name", PRECODINGS, ids=str)
def test_a_channel_does_not_depend_on_its_batch(name):
    batch = 10 * np.random.default_rng(0).standard_normal((5, 4, 3, 6)).view(complex)
    together = PRECODINGS[name].solve(batch, WIDTHS)
    for channel, held in zip(batch, together, strict=True):
        assert error(PRECODINGS[name].solve(channel, WIDTHS), held) < 1e-8


def test_a_start_climbs_on_only_while_it_can_catch_up():
    """Each candidate is (value, gain in a round), so where it would end is known."""
    climbed = []

    def one_round(_, candidates):
        climbed.extend(candidates[:, 1])
        return candidates[:, 0], candidates + candidates[:, ::-1] * [1, 0]

    leader, late, hopeless = np.array([[[50.0, 0.1]], [[0, 3]], [[0, 1]]])
    best = best_of_starts(np.ones((1, 1, 1, 1)), [leader, late, hopeless], one_round, 20, 1e-6)
    assert best.tolist() == [[60, 3]]
    assert climbed.count(1) == 2  # it takes two values to know a gain
