"""Users at random places, the reference gain, and fading with a delay spread."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import TINY, error, refuse, stored, succeed

from simband import Band, System, draw_channels, evaluate
from simband.channel import fading_model
from simband.channel.fading import _correlator
from simband.channel.positions import Positions

SECTOR = {"distance": (20, 80), "azimuth": (-10, 50)}
PLACED = replace(TINY, distance=50, placement=SECTOR)


def scored(system, count=3):
    return evaluate(system, draw_channels(system, count), np.ones(system.phase_shape))


def test_users_are_even_over_the_sectors_area():
    places = fading_model(PLACED).places(draw_channels(PLACED, 2000))
    area = (places["distances"].ravel() ** 2 - 20**2) / (80**2 - 20**2)
    assert stats.kstest(area, "uniform").pvalue > 0.01
    assert stats.kstest(places["azimuths"].ravel(), "uniform", (-10, 60)).pvalue > 0.01


def test_a_user_keeps_its_place_and_shadow_when_others_join():
    few = replace(PLACED, placement={**SECTOR, "shadowing_db": 8})
    many = replace(few, users=5, layers=1)
    np.testing.assert_array_equal(scored(many).distances[:, :2], scored(few).distances)
    gains = [Positions(s).path_gain(s.frequencies, draw_channels(s, 3)) for s in (few, many)]
    np.testing.assert_array_equal(gains[0], gains[1][:, :, :2])


@pytest.mark.parametrize("factor", [None, 5])
def test_each_sample_is_that_of_users_fixed_at_its_places(factor):
    placed = scored(system := replace(PLACED, rician_factor_db=factor))
    places = {"distance": tuple(placed.distances[2]), "azimuth": tuple(placed.azimuths[2])}
    fixed = scored(replace(system, placement=None, **places))
    assert error(placed.effective_channel[2], fixed.effective_channel[2]) < 1e-9


def test_shadowing_is_log_normal_in_power():
    shadowed = replace(PLACED, placement={**SECTOR, "shadowing_db": 8})
    ratios = scored(shadowed, 400).effective_channel / scored(PLACED, 400).effective_channel
    assert (
        stats.kstest(20 * np.log10(abs(ratios[:, 0, :, 0])).ravel(), "norm", (0, 8)).pvalue > 0.01
    )


@pytest.mark.parametrize("changes", [{}, {"rician_factor_db": 3}, {"receiver_layers": 1}], ids=str)
def test_the_reference_gain_replaces_that_of_free_space(changes):
    system = replace(TINY, **changes)
    free = (299_792_458 / system.frequencies / (4 * np.pi))[:, None, None]
    expected = scored(system).effective_channel * 10 ** (-30 / 20) / free
    assert error(scored(replace(system, reference_gain_db=-30)).effective_channel, expected) < 1e-9


def test_a_sweep_stores_places_that_all_methods_and_points_share(study):
    sector = "--set=system={distance: 50 m, placement: {distance: [20 m, 0.08 km]}}"
    assert "20" in succeed("describe", sector).out
    succeed("sweep", sector, "--set=sweeps.tiny.methods=[gd, {method: phasor, trained: false}]")
    distances = stored("results/tiny.h5", "distances")
    assert np.all(distances == distances[0, 0]) and len(np.unique(distances)) == 12
    assert "remove one of the two keys" in refuse("sweep", sector, "--set=system.distance=9")
    assert "is not a range" in refuse("sweep", "--set=system.placement.distance=[9, 5]")


@pytest.mark.parametrize("subcarriers", [16, 300])
@pytest.mark.parametrize("spread", [1e-8, 1e-6])
def test_the_drawn_correlation_is_that_of_an_exponential_delay_profile(subcarriers, spread):
    bands = [Band(3.5e9, 120e3, subcarriers), Band(7e9, 120e3, 2)]
    system = System(bands=bands, rows=10, columns=10, users=10, delay_spread=spread)
    draws = draw_channels(system, 10).fading.swapaxes(0, 1).reshape(subcarriers + 2, -1)
    apart = bands[0].frequencies - bands[0].frequencies[3]
    expected = np.append(1 / (1 + 2j * np.pi * apart * spread), [0, 0])
    assert np.abs(np.mean(draws * draws[3].conj(), axis=1) - expected).max() < 0.04  # 4 σ


@pytest.mark.parametrize("spread", [1e-9, 1e-7, 3e-6, 1e-4])
def test_the_taps_of_a_wide_band_give_that_correlation_to_half_a_percent(spread):
    count, to_subcarriers = _correlator(band := Band(3.5e9, 120e3, 400), spread)
    responses = to_subcarriers(np.eye(count))
    expected = 1 / (1 + 2j * np.pi * (band.frequencies - band.frequencies[0]) * spread)
    assert np.abs(responses[:, 0].conj() @ responses - expected).max() < 5e-3


def test_no_spread_is_flat_in_the_estimate_too():
    system = replace(TINY, bands=[Band(3.5e9, 1, 3)], delay_spread=0, csi_error=0.5)
    assert np.ptp(np.abs(draw_channels(system, 2).fading), axis=1).max() == 0
    precoders = scored(system).precoders
    assert error(precoders[:, 0], precoders[:, 2]) < 1e-5
