"""Cell tables and coupling tables describe the hardware that their files describe."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, TINY, coupling_arrays, error, stored, succeed

from simband import Band, System, draw_channels, evaluate, load_cell, make_solver, propagate, solve
from simband.circuit.cells.table import CellTable
from simband.circuit.coupling import Impedances
from simband.circuit.coupling.table import CouplingTable

TABLES = ROOT / "tests" / "data" / "inputs" / "tables"
ONE_BAND = "--config", TABLES / "one_band.yaml"
seeds = st.integers(0, 999)


def mean_rate(system, count=10):
    return solve(
        system, make_solver("phasor", start="random"), draw_channels(system, count)
    ).rate.mean()


def test_a_uniform_table_on_one_node_gives_the_rate_of_phase_bits(empty):
    rates = []
    for change in f"system.cell={TABLES / 'uniform64_lossless.csv'}", "system.phase_bits=6":
        succeed("solve", "--method", "phasor", *ONE_BAND, "--set", change)
        rates.append(stored("solution.h5").mean())
    assert rates == pytest.approx([6.42, 6.42], rel=0.02)


def test_a_notch_does_not_make_its_neighbours_amplify():
    band = Band(3.45e9, 1e6, 90)
    table = load_cell(TABLES / "notch.npz").trimmed([band], 3.45e9)
    np.testing.assert_allclose(np.exp(table.at(band.frequencies, band).real), 0.95)


@given(seeds)
def test_a_cells_loss_stays_between_its_neighbours_in_frequency_and_in_phase(seed):
    rng, known, band = np.random.default_rng(seed), np.linspace(3e9, 4e9, 6), Band(3.5e9, 1e7, 99)
    sizes = rng.choice([0.02, 0.5, 0.9, 1.0], (7, 6))
    turns = np.exp(1j * (np.arange(7) * 0.9)[:, None])
    table = CellTable(known, sizes * turns).trimmed([band], 3.5e9)
    found, left = (
        np.exp(table.at(band.frequencies, band).real).T,
        np.digitize(band.frequencies, known) - 1,
    )
    assert np.all(found <= np.maximum(sizes[:, left], sizes[:, left + 1]) + 1e-12)
    assert np.all(found >= np.minimum(sizes[:, left], sizes[:, left + 1]) - 1e-12)
    curve = table.response([(band, band.frequencies)], 3.5e9)
    assert np.all(found.max(0) + 1e-12 >= np.exp(curve(np.linspace(0, 7, 300), 0).real).T)


@given(seeds, st.sampled_from([1e-3, 1.0]))
def test_interpolated_coupling_is_passive(seed, roughness):
    """Each row is passive, and has lossless modes, so any overshoot makes it active."""
    rng, band = np.random.default_rng(seed), Band(3.5e9, 1e7, 40)
    roots = rng.standard_normal((2, 1, 3, 2)) + roughness * rng.standard_normal((2, 7, 3, 2))
    even, odd = 10 * roots @ roots.swapaxes(-1, -2)
    rows = np.linspace(3.2e9, 3.8e9, 7), even + odd + 9j, even - odd, np.ones((7, 3, 2))
    found = Impedances(**CouplingTable(*rows).trimmed([band], 3.5e9).at(band.frequencies, band))
    assert np.linalg.eigvalsh(found.gap_network.real).min() > -1e-10


def dual_band(states):
    with np.load(TABLES / "dual_band.npz") as data:
        cell = CellTable(data["frequencies"], data["transmission"][list(states)])
    return System(layers=1, rows=4, columns=3, cell=cell)


def test_a_dual_band_cell_keeps_the_states_that_steer_its_other_band(empty, no_user_dropped):
    whole, subsets = dual_band(range(16)), ([0, 5, 10, 15], [0, 7, 10, 13], [0, 4, 8, 12])
    assert mean_rate(whole) > 1.03 * max(mean_rate(dual_band(each)) for each in subsets)
    described = succeed("describe", "--set", f"system.cell={TABLES / 'dual_band.npz'}").out
    assert "16 states, of which 16 are used" in described


def test_the_phases_of_a_design_tell_its_states():
    system = dual_band(range(16))
    channels = draw_channels(system, 3)
    found = solve(system, make_solver("phasor", start="random", outer=1), channels)
    assert len(np.unique(found.states)) > 4
    again = evaluate(system, channels, found.phases, found.precoders)
    np.testing.assert_array_equal(again.states, found.states)
    # With one cascade layer, the matrix shows what each atom passes.
    cascade = replace(system, model="cascade")
    ratios = propagate(cascade, found.phases[0]).matrix / propagate(cascade, np.zeros(12)).matrix
    passed = system.cell.transmission[found.states[0, 0]][:, [1, 4]] / 0.95
    assert error(ratios[[0, -1], :, 0].T, passed) < 1e-7


def test_lossy_states_between_good_ones_do_no_harm():
    turns = np.exp(2j * np.pi * np.arange(8) / 8)[:, None]
    system = System(bands=[Band(3.5e9, 1e6, 1)], rows=3, columns=3, distance=10)
    good, more = (
        mean_rate(replace(system, cell=CellTable([3.5e9], passed)))
        for passed in (turns[::2], turns * np.array([[1, 0.1] * 4]).T)
    )
    assert more >= good


def test_a_conjugated_cell_gets_a_warning(empty):
    path = TABLES / "physics_convention.csv"
    assert "e^(−jωt)" in succeed("describe", *ONE_BAND, "--set", f"system.cell={path}").err
    table = load_cell(path)
    np.savez("right.npz", frequencies=table.frequencies, transmission=table.transmission.conj())
    assert not succeed("describe", *ONE_BAND, "--set", "system.cell=right.npz").err


@pytest.mark.parametrize("names", [("z_face", "z_gap", "z_feed"), ("z_face",)])
def test_conjugated_coupling_gets_a_warning(study, names):
    arrays = coupling_arrays(TINY, np.outer([3.5e9, 17.5e9], [0.995, 1, 1.005]).ravel())
    for change, is_warned in (np.conj, True), (np.array, False):
        blocks = {name: change(arrays[name]) for name in names}
        np.savez("own.npz", frequencies=arrays["frequencies"], **blocks)
        said = succeed("describe", "--set", "system={coupling: own.npz, layers: 1}").err
        assert ("e^(−jωt)" in said) == is_warned
