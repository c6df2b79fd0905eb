from dataclasses import replace

import numpy as np
import pytest
import written_out
from hypothesis import given
from hypothesis import strategies as st
from support import CLASSIC, error

from simband import Band, Objective, check_gradient, draw_channels, evaluate
from simband.circuit.blocks import Convolution, MirroredRoot, largest_gain, times
from simband.circuit.blocks import written_out as as_matrix
from simband.circuit.geometry import lattice_offsets
from simband.link.memory import solving_bytes


@given(st.integers(1, 6), st.integers(1, 6))
def test_structured_blocks_equal_their_matrices(rows, columns):
    system = replace(CLASSIC, rows=rows, columns=columns)
    distance = np.linalg.norm(lattice_offsets(system, 0), axis=-1) / system.wavelength
    kernel = np.exp(-np.array([1.0, 2.0])[:, None, None] * distance)
    waves = np.random.default_rng(0).standard_normal((2, 3, 2 * system.atoms)).view(complex)
    expected = waves @ as_matrix(kernel)
    assert error(times(waves, Convolution(kernel)), expected) < 1e-12
    roots = np.array([written_out.root(matrix) for matrix in as_matrix(kernel)])
    assert error(times(waves, MirroredRoot(kernel)), waves @ roots) < 1e-10
    gain = np.linalg.norm(as_matrix(kernel)[0], 2)
    assert largest_gain(Convolution(kernel[:1]), system.atoms) == pytest.approx(gain, rel=1e-3)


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
