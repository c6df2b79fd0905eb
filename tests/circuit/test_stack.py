from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support import error, systems

from simband import System
from simband.circuit.field import feed_sources
from simband.circuit.models import network_of
from simband.circuit.stack import BouncedStack, LayeredStack, TwoLayerStack, fastest_stack


def network_for(system, band):
    return network_of(system, system.bands[band], system.bands[band].frequencies[:2])


def written_out(network, node, transmission):
    """A = Γ⁻¹ − S as one matrix."""
    outer, gaps = network.outer_reflection[node], [network.gap[node]] * (len(transmission) - 1)
    atoms = block_diag(*(np.kron([[0, 1], [1, 0]], np.diag(1 / t)) for t in transmission))
    return atoms - block_diag(outer, *gaps, outer)


def assert_solves(stack_type, network, layers):
    rng, atoms = np.random.default_rng(0), network.feed.shape[1]
    transmission = np.exp(1j * rng.uniform(0, 7, (3, layers, atoms)))
    sources = rng.standard_normal((2 * layers, len(network), 3, 2, 2 * atoms)).view(complex)
    waves = stack_type(network, transmission, 1e-14).solve(sources.copy())
    for node, sample, column in np.ndindex(sources.shape[1:4]):
        matrix = written_out(network, node, transmission[sample])
        expected = np.linalg.solve(matrix, sources[:, node, sample, column].ravel())
        assert error(waves[:, node, sample, column].ravel(), expected) < 1e-11


@pytest.mark.parametrize(
    ("stack_type", "layers", "band"),
    [(LayeredStack, layers, 0) for layers in (1, 2, 3, 5)]
    + [(BouncedStack, layers, 1) for layers in (1, 2, 3, 5)]
    + [(TwoLayerStack, 2, 0), (TwoLayerStack, 2, 1)],
)
def test_each_stack_solves_the_written_out_system(stack_type, layers, band):
    assert_solves(stack_type, network_for(System(rows=3, columns=4, layers=layers), band), layers)


@pytest.mark.parametrize("model", ["one-way", "cascade"])
def test_one_way_stacks(model):
    network = network_for(System(rows=2, columns=3, layers=3, model=model), 0)
    assert_solves(fastest_stack(network, 3, 1), network, 3)


@pytest.mark.parametrize("smallest", [0, 1e-12, 1e-8, 1e-4])
def test_a_nearly_matched_face_costs_no_accuracy(smallest):
    network = network_for(System(rows=2, columns=2), 0)
    rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((4, 4)))[0]
    outer = rotation @ np.diag([0.9, 0.5j, 0.3, smallest]) @ rotation.T
    network = replace(network, outer_reflection=np.stack([outer] * 2))
    assert_solves(fastest_stack(network, 2, 1), network, 2)


def test_only_the_band_that_reflects_little_is_bounced():
    low, high = (fastest_stack(network_for(System(), band), 2, 20) for band in (0, 1))
    assert (low, high) == (TwoLayerStack, BouncedStack)


@given(systems(), st.integers(0, 99))
def test_the_whole_stack_is_reciprocal_and_passive(system, seed):
    network, atoms = network_for(system, 0)[:1], system.atoms
    phases = np.random.default_rng(seed).uniform(0, 7, (1, system.layers, atoms))
    stack = LayeredStack(network, system.transmission(phases), 0)
    # With nothing reflected outside, the waves that leave are the stack's scattering matrix.
    matched = replace(network, outer_reflection=np.zeros_like(network.outer_reflection))
    sources = np.zeros((2 * system.layers, 1, 1, 2 * atoms, atoms), complex)
    sources[0, ..., :atoms, :] = sources[-1, ..., atoms:, :] = np.eye(atoms)
    waves = LayeredStack(matched, system.transmission(phases), 0).solve(sources)
    s = np.concatenate([waves[0, 0, 0], waves[-1, 0, 0]], axis=1)
    np.testing.assert_allclose(s, s.T, atol=1e-9)
    assert np.linalg.norm(s, 2) <= 1 + 1e-9
    # Each atom passes on exactly what reaches it, less its loss.
    x = stack.solve(feed_sources(network, system.layers, 1))[:, 0, 0]
    reaching = x[0] @ network.outer_reflection[0] + network.feed[0].T
    loss = 10 ** (-system.insertion_loss_db / 20)
    np.testing.assert_allclose(np.abs(x[1]), loss * np.abs(reaching), rtol=1e-8, atol=1e-12)
