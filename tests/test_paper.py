"""examples/paper.py, which shares no code with simband, gives the same numbers."""

import numpy as np
import pytest
from dense import paper
from support import ROOT, error

import simband

SYSTEM = simband.System()
CHANNELS = simband.draw_channels(SYSTEM, 1)
START = CHANNELS.random_phases(SYSTEM)[0]
Z_RS = paper.rayleigh(CHANNELS.fading[0])


def test_the_channel_the_gradient_and_the_precoders_rate():
    point = simband.Objective(SYSTEM, CHANNELS[0]).allocate(START)
    h = paper.channel(START, Z_RS)[0]
    assert error(point.channel * SYSTEM.noise[:, None, None] ** 0.5, h) < 1e-6
    powers = paper.water_filling(h)
    assert error(point.gradient(), paper.rate_gradients(START, Z_RS, powers).sum(axis=0)) < 1e-4
    precoders = paper.precoders(h, powers)
    assert np.sum(np.abs(precoders) ** 2) == pytest.approx(paper.P_T)
    assert point.value == pytest.approx(paper.sum_rate(h, precoders), rel=1e-6)


@pytest.mark.parametrize(("method", "stage"), [("gd", paper.gd_stage), ("mbdu", paper.mbdu_stage)])
def test_the_phases_of_algorithm_1(method, stage):
    solver = simband.make_solver(method, stages=3, outer=2, tolerance=1e-8)
    found = simband.solve(SYSTEM, solver, CHANNELS).phases[0]
    expected = paper.algorithm_1(START, Z_RS, stage, T=3, I_max=2)[0]
    moved = np.abs(np.exp(1j * expected) - np.exp(1j * START)).max()
    assert np.abs(np.exp(1j * found) - np.exp(1j * expected)).max() < 1e-3 * moved


def test_it_is_short_and_stands_alone():
    source = (ROOT / "examples" / "paper.py").read_text("utf-8")
    assert len(source.splitlines()) <= 200 and "simband" not in source
