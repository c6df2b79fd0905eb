from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support import error, systems

from simband import System
from simband.circuit.field import circuit_of
from simband.circuit.stack import (
    BouncedStack,
    IteratedStack,
    LayeredStack,
    TwoLayerStack,
    fastest_stack,
    feed_sources,
)


def network_for(system, band):
    return system.hardware.network([(system.bands[band], system.bands[band].frequencies[:2])])


def written_out(network, node, transmission):
    """A = Γ⁻¹ − S as one matrix."""
    outer, gaps = network.outer_reflection[node], [network.gap[node]] * (len(transmission) - 1)
    atoms = block_diag(*(np.kron([[0, 1], [1, 0]], np.diag(1 / t)) for t in transmission))
    return atoms - block_diag(outer, *gaps, outer)


def assert_solves(stack_type, network, layers):
    rng, atoms = np.random.default_rng(0), network.feed.shape[1]
    transmission = np.exp(1j * rng.uniform(0, 7, (len(network), 3, layers, atoms)))
    sources = rng.standard_normal((2 * layers, len(network), 3, 2, 2 * atoms)).view(complex)
    waves = stack_type(network, transmission, 1e-14).solve(sources.copy())
    for node, sample, column in np.ndindex(sources.shape[1:4]):
        matrix = written_out(network, node, transmission[node, sample])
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


@pytest.mark.parametrize("most_trips", [2, 100])
@pytest.mark.parametrize("layers", [1, 4])
def test_the_iteration_converges_or_falls_back(layers, most_trips):
    network = network_for(System(rows=3, columns=4, layers=layers, pitch=0.4), 0)
    iterated = partial(IteratedStack, most_trips=most_trips)
    assert_solves(iterated, network, layers)
    stack = iterated(network, np.ones((1, 1, layers, 12)), 1e-12)
    assert (stack.iterate(feed_sources(network, 2 * layers, 1)) is None) == (most_trips == 2)


def test_the_iteration_is_accurate_at_the_last_face_however_weak_that_is():
    system = System(rows=5, columns=5, layers=12, pitch=0.5, depth=40)
    network = network_for(system, 0)
    t = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (1, 2, 12, 25)))
    sources = feed_sources(network, 24, 2)
    exact = LayeredStack(network, t, 0).solve(sources)
    assert np.abs(exact[-1]).max() < 1e-6 * np.abs(exact[1]).max()
    assert error(IteratedStack(network, t, 1e-6, 60).iterate(sources)[-1], exact[-1]) < 1e-5


def test_a_stack_is_iterated_only_where_few_modes_ring():
    wide, dense = (
        fastest_stack(
            network_for(System(rows=10, columns=10, layers=7, pitch=pitch), 0), 7, 20, 1e-6
        )
        for pitch in (0.5, 0.25)
    )
    assert (wide.func, dense) == (IteratedStack, LayeredStack)


def test_single_precision_stays_far_within_a_coarse_tolerance():
    network = network_for(System(), 0)
    t = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (1, 3, 2, 49)))
    coarse, fine = (
        TwoLayerStack(network, t, e).solve(feed_sources(network, 4, 3)) for e in (5e-3, 0)
    )
    assert 0 < error(coarse[-1], fine[-1]) < 1e-4


@pytest.mark.parametrize("smallest", [0, 1e-12, 1e-8, 1e-4])
def test_a_nearly_matched_face_costs_no_accuracy(smallest):
    network = network_for(System(rows=2, columns=2), 0)
    rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((4, 4)))[0]
    outer = rotation @ np.diag([0.9, 0.5j, 0.3, smallest]) @ rotation.T
    network = replace(network, outer_reflection=np.stack([outer] * 2))
    assert_solves(fastest_stack(network, 2, 1, 1e-14), network, 2)


def test_only_the_band_that_reflects_little_is_bounced():
    low, high = (fastest_stack(network_for(System(), band), 2, 20, 1e-6) for band in (0, 1))
    assert (low, high) == (TwoLayerStack, BouncedStack)


@given(systems(), st.integers(0, 99))
def test_the_whole_stack_is_reciprocal_and_passive(system, seed):
    network, atoms = network_for(system, 0)[:1], system.atoms
    phases = np.random.default_rng(seed).uniform(0, 7, (1, system.layers, atoms))
    stack = LayeredStack(network, circuit_of(system.hardware, 0).transmission(phases), 0)
    # With nothing reflected outside, the waves that leave are the stack's scattering matrix.
    matched = replace(network, outer_reflection=np.zeros_like(network.outer_reflection))
    sources = np.zeros((2 * system.layers, 1, 1, 2 * atoms, atoms), complex)
    sources[0, ..., :atoms, :] = sources[-1, ..., atoms:, :] = np.eye(atoms)
    waves = LayeredStack(matched, circuit_of(system.hardware, 0).transmission(phases), 0).solve(
        sources
    )
    s = np.concatenate([waves[0, 0, 0], waves[-1, 0, 0]], axis=1)
    np.testing.assert_allclose(s, s.T, atol=1e-9)
    assert np.linalg.norm(s, 2) <= 1 + 1e-9
    # Each atom passes on exactly what reaches it, less its loss.
    x = stack.solve(feed_sources(network, 2 * system.layers, 1))[:, 0, 0]
    reaching = x[0] @ network.outer_reflection[0] + network.feed[0].T
    loss = 10 ** (-system.insertion_loss_db / 20)
    np.testing.assert_allclose(np.abs(x[1]), loss * np.abs(reaching), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("size", [0, 1e-170, 1e-145, 1e-30])
def test_the_faint_waves_of_a_silenced_user_do_not_overflow_the_iteration(size):
    system = System(rows=3, columns=3, layers=3, pitch=0.5)
    network = circuit_of(system.hardware, 1e-6).network[:1]
    passed = np.exp(1j * np.random.default_rng(0).uniform(0, 6, (1, 1, 3, 9)))
    sources = feed_sources(network, 6, 1) * np.array([[1], [size]])
    found = IteratedStack(network, passed, 1e-8, 60).iterate(sources)
    assert error(found, LayeredStack(network, passed, 0).solve(sources)) < 1e-7
