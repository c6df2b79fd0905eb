from dataclasses import replace

import numpy as np
import pytest
from support import TINY
from written_out import TABLE

from simband import Band, InputError, System, draw_channels, make_solver, solve
from simband.solvers.pattern import pattern

TARGETS = [{"azimuth": 30}, {"azimuth": -50, "elevation": 20}]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"model": "cascade"},
        {"ground_plane": 0.25, "cell": "delay-line"},
        {"cell": TABLE},
        {"layers": 0},
        {"receiver_layers": 1},
    ],
)
def test_the_whole_signals_gain_is_the_targets_gain(keys):
    system = replace(TINY, targets=TARGETS, **keys)
    found = solve(system, make_solver("gd", outer=1, stages=1), draw_channels(system, 1))
    gains = pattern(system, found.phases[0], found.precoders[0], [30, -50], [0, 20])
    np.testing.assert_allclose(gains, found.target_gain[0], atol=1e-4)


def test_a_steered_line_of_point_sources_squints_as_the_array_factor_does():
    count, carrier = 16, 10e9
    band = Band(carrier, 1e9, 3)
    system = System(bands=[band], model="cascade", layers=0, antennas=count, users=1)
    steered = np.exp(-1j * np.pi * np.arange(count) * np.sin(np.radians(30)))
    precoders = np.tile(steered[:, None], (3, 1, 1))
    azimuths, frequencies = np.arange(-89.95, 90, 0.1), np.array([8e9, 9.3e9, 11e9])
    design = np.zeros(system.phase_shape), precoders
    gains = pattern(system, *design, azimuths, frequencies=frequencies)

    slip = np.pi * (frequencies[:, None] / carrier * np.sin(np.radians(azimuths)) - 0.5)
    factor = (np.sin(count * slip / 2) / np.sin(slip / 2)) ** 2 / count
    np.testing.assert_allclose(10 ** (gains / 10), factor, atol=1e-9)
    squinted = np.degrees(np.arcsin(0.5 * carrier / frequencies))
    np.testing.assert_allclose(azimuths[gains.argmax(axis=1)], squinted, atol=0.06)


def test_each_frequencys_gain_is_for_its_own_power():
    found = solve(TINY, make_solver("random"), draw_channels(TINY, 1))
    design, grid = (found.phases, found.precoders), (np.arange(-60, 61, 30), [[0], [40]])
    each = pattern(TINY, *design, *grid, frequencies=TINY.frequencies)
    assert each.shape == (8, 2, 5)
    shares = np.sum(np.abs(found.precoders[0]) ** 2, axis=(1, 2)) / TINY.power
    whole = np.tensordot(shares, 10 ** (each / 10), 1)
    np.testing.assert_allclose(10 * np.log10(whole), pattern(TINY, *design, *grid))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"phases": np.zeros((4, 2, 6))}, r"solution.phases\[0\]"),
        ({"precoders": np.ones((2, 2))}, "subcarrier, antenna"),
        ({"precoders": [[1], [1, 2]]}, "rows of equal length"),
        ({"azimuth": 120}, "-90 to 90"),
        ({"azimuth": [1, 2], "elevation": [1, 2, 3]}, "do not broadcast"),
        ({"frequencies": 3.5}, "in Hz"),
        ({"frequencies": 9e9, "system": replace(TINY, cell=TABLE)}, "outside the bands"),
    ],
)
def test_mistakes_are_named(change, words):
    usual = {"phases": np.zeros((2, 6)), "precoders": np.ones((8, 2, 2)), "azimuth": 0}
    with pytest.raises(InputError, match=words):
        pattern(**{"system": TINY, **usual, **change})
