"""A design depends on the hardware and the channel, and not on how they were handed over."""

from dataclasses import replace

import numpy as np
import pytest
import written_out
from hypothesis import given, settings
from hypothesis import strategies as st
from support import coupling_arrays

from simband import Band, System, draw_channels, make_solver, solve
from simband.circuit.cells.table import CellTable
from simband.circuit.coupling.table import CouplingTable


def one_of(*choices):
    return st.sampled_from(choices)


@st.composite
def small_systems(draw):
    """Every axis has the length 1 in some of them."""
    bands = [Band(f, 1e5, draw(one_of(1, 4))) for f in draw(one_of([3.5e9], [3.5e9, 17.5e9]))]
    users = draw(one_of(1, 2))
    return System(
        bands=bands,
        layers=draw(one_of(1, 2, 3)),
        rows=draw(one_of(1, 2)),
        columns=draw(one_of(1, 3)),
        users=users,
        antennas=users + draw(one_of(0, 1)),
        distance=5,
        power=draw(one_of(1e-3, 1)),
    )


def assert_same_design(one, other, samples=slice(None)):
    np.testing.assert_allclose(one.rate, other.rate[samples], rtol=2e-3)


precodings = one_of("water-filling", "zero-forcing", "wmmse", "none")


@settings(max_examples=60)
@given(
    small_systems(),
    one_of("ideal", "delay-line", written_out.TABLE),
    one_of("circuit", "one-way", "cascade"),
    one_of("phasor", "phasor", "mbdu", "lbfgs"),
    precodings,
    one_of(2, 3),
)
def test_a_channel_takes_the_same_first_steps_alone_and_in_a_batch(
    system, cell, model, method, precoding, count
):
    system = replace(system, cell=cell, model=model)
    solver = make_solver(method, stages=3, outer=1, start="random", precoding=precoding)
    channels = draw_channels(system, count)
    alone, together = solve(system, solver, channels.part(1, 2)), solve(system, solver, channels)
    assert_same_design(alone, together, slice(1, 2))


@settings(max_examples=30)
@given(small_systems(), one_of("cell", "coupling"), one_of("phasor", "gd"), precodings)
def test_two_descriptions_of_the_same_hardware_give_the_same_design(
    system, table, method, precoding
):
    one, other = both_descriptions(system, table)
    solver = make_solver(method, stages=3, outer=1, start="random", precoding=precoding)
    channels = draw_channels(system, 2)
    assert_same_design(solve(one, solver, channels), solve(other, solver, channels))


@pytest.mark.parametrize("table", ["cell", "coupling"])
def test_both_descriptions_leave_an_idle_band_out_of_the_prepared_start(table):
    system = System(rows=2, columns=3, distance=5, power=1e-4)
    solver, channels = make_solver("random", start="prepared"), draw_channels(system, 2)
    one, other = (solve(each, solver, channels) for each in both_descriptions(system, table))
    assert_same_design(one, other)


def both_descriptions(system, table):
    frequencies = np.outer([3.5e9, 17.5e9], np.linspace(0.999, 1.001, 9)).ravel()
    if table == "coupling":
        return system, replace(
            system, coupling=CouplingTable(**coupling_arrays(system, frequencies))
        )
    flat = np.exp(2j * np.pi * np.arange(8) / 8)[:, None] * np.ones(len(frequencies))
    return replace(system, phase_bits=3), replace(system, cell=CellTable(frequencies, flat))
