import itertools
from dataclasses import replace

import numpy as np
import pytest
from dense import dense_field
from hypothesis import given
from hypothesis import strategies as st
from support import TINY, dense_channel, error, systems

from simband import Band, System
from simband.channel import fading_model
from simband.circuit import field as field_module
from simband.circuit.field import checked_field, circuit_of, node_count
from simband.circuit.waves import Waves


def random_phases(system, seed=0):
    return np.random.default_rng(seed).uniform(0.01, 2 * np.pi, (1, system.layers, system.atoms))


def test_reference_channel(reference):
    system, data = reference
    assert error(dense_channel(system, data["phases"], data["fading"]), data["channel"]) < 1e-9
    field = checked_field(system.hardware, data["phases"][None])[0]
    assert (
        error(
            data["fading"]
            * fading_model(system).positions.path_gain(system.frequencies)[0]
            @ field,
            data["channel"],
        )
        < 1e-9
    )


@given(systems(), st.integers(0, 99))
def test_wave_form_equals_the_dense_formula(system, seed):
    phases = random_phases(system, seed)
    expected = dense_field(system, phases[0])
    assert error(checked_field(system.hardware, phases)[0], expected) < 1e-7
    assert error(Waves(circuit_of(system.hardware, 0), phases, 0).matrix[0], expected) < 1e-9
    assert error(Waves(circuit_of(system.hardware, 1e-8), phases, 1e-8).matrix[0], expected) < 1e-5


def test_phases_of_exactly_zero_and_pi():
    phases = np.pi * np.random.default_rng(0).integers(0, 2, (1, 2, 6))
    limit = (dense_field(TINY, phases[0] + 1e-5) + dense_field(TINY, phases[0] - 1e-5)) / 2
    assert error(checked_field(TINY.hardware, phases)[0], limit) < 1e-7


def test_few_nodes_serve_many_subcarriers():
    system = System(rows=4, columns=4, bands=[Band(3.5e9, 120e3, 256)])
    phases = random_phases(system, 3)
    assert node_count(system.hardware, system.bands[0], 1e-6) <= 8
    assert error(checked_field(system.hardware, phases)[0], dense_field(system, phases[0])) < 1e-8


def test_the_check_adds_nodes_where_the_first_guess_is_too_few(monkeypatch):
    system = System(rows=4, columns=4, pitch=0.15, bands=[Band(3.5e9, 2e6, 128)])
    monkeypatch.setattr(field_module, "node_count", lambda *_: 1)
    phases = random_phases(system)
    assert error(checked_field(system.hardware, phases)[0], dense_field(system, phases[0])) < 1e-7


def test_insertion_loss_is_paid_in_each_pass():
    lossless = replace(TINY, model="one-way", layers=3)
    lossy, phases = replace(lossless, insertion_loss_db=2), random_phases(lossless)
    expected = 10 ** (-3 * 2 / 20) * checked_field(lossless.hardware, phases)
    assert error(checked_field(lossy.hardware, phases), expected) < 1e-12


def test_cascade_equals_the_product_of_rayleigh_sommerfeld_matrices():
    system = System(model="cascade", rows=2, columns=3, layers=3, bands=[Band(3.5e9, 1e5, 1)])
    phases, gap = random_phases(system), 5 / 3
    atoms = [(0.25 * (c - 1), 0.25 * (r - 0.5)) for r, c in itertools.product(range(2), range(3))]

    def matrix(sources):
        d = np.array(
            [[np.hypot(np.hypot(*np.subtract(a, s)), gap) for s in sources] for a in atoms]
        )
        return 0.25**2 * gap / d**2 * (1 / (2 * np.pi * d) + 1j) * np.exp(-2j * np.pi * d)

    wave = np.diag(np.exp(1j * phases[0, 0])) @ matrix([(-0.25, 0), (0.25, 0)])
    for layer in phases[0, 1:]:
        wave = np.diag(np.exp(1j * layer)) @ matrix(atoms) @ wave
    correlation = np.sinc(2 * np.linalg.norm(np.array(atoms)[:, None] - atoms, axis=-1))
    values, vectors = np.linalg.eigh(correlation)
    expected = vectors * np.sqrt(values) @ vectors.T @ wave / 2
    assert error(checked_field(system.hardware, phases)[0, 0], expected) < 1e-9


@pytest.mark.parametrize("layers", [1, 3])
def test_reflections_matter_little_where_the_atoms_are_matched(layers):
    system = System(
        rows=2, columns=2, pitch=8, depth=80, layers=layers, bands=[Band(3.5e9, 1e5, 1)]
    )
    phases = random_phases(system)
    one_way = checked_field(replace(system, model="one-way").hardware, phases)
    assert 1e-9 < error(one_way, checked_field(system.hardware, phases)) < 5e-3


def test_the_link_budget_and_the_goals_keys_do_not_rebuild_the_circuit():
    system = System(rows=2, columns=2)
    other = replace(system, power=1, distance=9, csi_error=0.1, weights=(2, 1), users=2)
    assert circuit_of(other.hardware, 1e-6) is circuit_of(system.hardware, 1e-6)
    wider = replace(system, pitch=0.3)
    assert circuit_of(wider.hardware, 1e-6) is not circuit_of(system.hardware, 1e-6)
