from dataclasses import replace

import numpy as np
import pytest
import written_out
from hypothesis import given
from hypothesis import strategies as st
from support import CLASSIC, error

from simband import Band, Objective, check_gradient, draw_channels, evaluate
from simband.circuit.blocks import (
    Convolution,
    Mirrored,
    largest_gain,
    mirrored_root,
    quickest,
    times,
)
from simband.circuit.blocks import written_out as as_matrix
from simband.circuit.field import carrier_circuit
from simband.objective.memory import solving_bytes


@given(st.integers(1, 6), st.integers(1, 6))
def test_structured_blocks_equal_their_matrices(rows, columns):
    system = replace(CLASSIC, rows=rows, columns=columns)
    distance = np.linalg.norm(system.hardware.lattice_offsets(0), axis=-1) / system.wavelength
    kernel = np.exp(-np.array([1.0, 2.0])[:, None, None] * distance)
    waves = np.random.default_rng(0).standard_normal((2, 3, 2 * system.atoms)).view(complex)
    expected = waves @ as_matrix(kernel)
    assert error(times(waves, Convolution(kernel)), expected) < 1e-12
    roots = np.array([written_out.root(matrix) for matrix in as_matrix(kernel)])
    assert error(times(waves, mirrored_root(kernel)), waves @ roots) < 1e-10
    gain = np.linalg.norm(as_matrix(kernel)[0], 2)
    assert largest_gain(Convolution(kernel[:1]), system.atoms) == pytest.approx(gain, rel=1e-3)


def lattice_matrices(rows, columns):
    system = replace(CLASSIC, rows=rows, columns=columns)
    distance = (
        np.linalg.norm(system.hardware.lattice_offsets(0) * [1, 0.7, 1], axis=-1)
        / system.wavelength
    )
    return as_matrix(np.exp(np.array([-0.1 + 1j, -0.2 + 3j])[:, None, None] * distance))


@given(st.integers(1, 19), st.integers(0, 12), st.sampled_from([("D", 1e-13), ("F", 1e-5)]))
def test_a_split_block_equals_its_matrix(rows, more_columns, precision):
    face, (kind, allowed) = (rows, -(-64 // rows) + more_columns), precision
    matrices = lattice_matrices(*face)
    waves = np.random.default_rng(0).standard_normal((2, 3, 2, 2 * np.prod(face))).view(complex)
    block = quickest(matrices, face, kind)
    assert isinstance(block, Mirrored)
    found = times(waves.astype(kind), block)
    assert found.dtype == kind
    assert error(found, waves @ matrices[:, None]) < allowed
    assert error(times(waves.real, block), waves.real @ matrices[:, None]) < allowed


@pytest.mark.parametrize("broken", ["across", "down", "reciprocity"])
def test_a_block_that_lacks_a_symmetry_is_not_split(broken):
    row, column = np.divmod(np.arange(72), 9)
    tilt = {"across": column, "down": row, "reciprocity": (row - 3.5) ** 2}[broken]
    tilt = tilt if broken == "reciprocity" else tilt + tilt[:, None]
    matrices = lattice_matrices(8, 9) * (1 + 1e-9 * tilt)
    assert quickest(matrices, (8, 9)) is matrices


@pytest.mark.parametrize("model", ["circuit", "cascade"])
@pytest.mark.parametrize(("rows", "columns"), [(8, 9), (11, 7)])
def test_a_stack_of_split_blocks_is_the_written_out_one(model, rows, columns):
    bands = [Band(28e9, 1e6, 2), Band(20e9, 1e6, 1)]
    system = replace(CLASSIC, model=model, rows=rows, columns=columns, layers=3, bands=bands)
    network = carrier_circuit(system.hardware).network
    assert isinstance(getattr(network, "paths", network).crossing, Mirrored)
    channels = draw_channels(system, 8)
    phases = channels.random_phases(system)
    expected = written_out.channel(system, channels, 0, phases[0])
    assert error(evaluate(system, channels, phases).effective_channel[0], expected) < 1e-6
    assert check_gradient(Objective(system, channels, tolerance=1e-11), phases) < 1e-6


def test_the_one_way_model_splits_the_circuits_crossing():
    one_way, circuit = (
        carrier_circuit(replace(CLASSIC, model=model).hardware).network.crossing
        for model in ("one-way", "circuit")
    )
    assert isinstance(one_way, Mirrored)
    assert error(times(np.eye(CLASSIC.atoms, dtype=complex)[None], one_way), circuit) < 1e-12


def test_a_large_cascade_is_the_written_out_one():
    bands = [Band(28e9, 1e6, 2), Band(20e9, 1e6, 1)]
    system = replace(CLASSIC, rows=21, columns=20, layers=3, bands=bands, pitch=0.35)
    channels = draw_channels(system, 1)
    phases = channels.random_phases(system)
    expected = written_out.channel(system, channels, 0, phases[0])
    assert error(evaluate(system, channels, phases).effective_channel[0], expected) < 1e-6
    assert check_gradient(Objective(system, channels), phases) < 1e-6


def test_the_largest_published_stack_is_not_refused():
    system = replace(CLASSIC, rows=64, columns=64, layers=25, bands=[Band(28e9, 1e6, 8)])
    assert solving_bytes(system, 1) < 2e9
