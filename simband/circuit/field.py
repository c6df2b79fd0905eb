"""The radiated field for given phases, to a checked accuracy."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from simband.arrays import Array
from simband.circuit.band import Band
from simband.circuit.blocks import largest_gain, onward
from simband.circuit.circuit import DIFFUSE, Circuit, Outputs
from simband.circuit.footprint import network_bytes, stack_bytes
from simband.circuit.nodes import NODE_COUNTS, Nodes
from simband.circuit.waves import Waves, waves_at
from simband.system import System

# The relative error allowed in the field.
COARSE_TOLERANCE, FINE_TOLERANCE, REPORTING_TOLERANCE = 5e-3, 1e-6, 1e-7
AMPLIFIES = 1.01  # a gap whose `amplification` is above this is not passive
_EXACT = 1e-10  # of an iterative solve
_BYTES_AT_ONCE = 2**27
_SMALL_CIRCUIT = 2**24  # bytes


def circuit_of(system: System, tolerance: float) -> Circuit:
    """The circuit with as many nodes as `tolerance` needs. With 0, each subcarrier is a node."""
    counts = tuple(node_count(system, band, tolerance) for band in system.bands)
    return _interpolating_circuit(system, counts)


def circuit_at(system: System, nodes: Sequence[tuple[Band, Array]]) -> Circuit:
    """The circuit at just these frequencies of each listed band."""
    key = tuple((band, tuple(frequencies)) for band, frequencies in nodes)
    is_small = network_bytes(system, sum(len(each) for _, each in key)) <= _SMALL_CIRCUIT
    return (_small_circuit if is_small else _large_circuit)(system, key)


def carrier_circuit(system: System) -> Circuit:
    return circuit_at(system, [(band, np.array([band.frequency])) for band in system.bands])


def exact_field(
    system: System, band: Band, frequencies: Array, phases: Array, outputs: Outputs = DIFFUSE
) -> Array:
    """[sample, frequency, output, antenna] for phases [sample, layer, atom]."""
    bytes_for_each = network_bytes(system, 1) + len(phases) * stack_bytes(system, 1)
    at_once = max(1, _BYTES_AT_ONCE // bytes_for_each)
    parts = [
        _exact_waves(
            circuit_at(system, [(band, frequencies[first : first + at_once])]), phases, outputs
        ).field
        for first in range(0, len(frequencies), at_once)
    ]
    return np.concatenate(parts, axis=1)


def carrier_currents(system: System, phases: Array) -> Array:
    """[sample, band, atom, antenna]: the currents on the last face, at each band's carrier."""
    circuit = carrier_circuit(system)
    leaving = _exact_waves(circuit, phases, DIFFUSE).leaving
    return onward(leaving, circuit.network.currents).transpose(1, 0, 3, 2)


@lru_cache(maxsize=64)
def amplification(system: System, band: Band) -> float:
    """The largest gain in amplitude of a cascade's feed or gap at a carrier. A circuit has none."""
    if system.model != "cascade" or not system.layers:
        return 1.0
    network = circuit_at(system, [(band, np.array([band.frequency]))]).network
    used = (network.feed, network.crossing)[: min(system.layers, 2)]
    return max(1.0, *(largest_gain(block, system.atoms) for block in used))


def nodes_of(system: System, band: Band, count: int) -> Nodes:
    return Nodes(band, count, _group_delay(system, band) if count < band.subcarriers else 0.0)


@lru_cache(maxsize=256)
def node_count(system: System, band: Band, tolerance: float) -> int:
    """The fewest nodes that meet `tolerance` at random phases, at the band's edges and inside."""
    if tolerance == 0 or band.subcarriers == 1:
        return band.subcarriers
    phases = _probe_phases(system)
    probes = np.unique(np.quantile(band.frequencies, [0, 0.3, 0.5, 1], method="nearest"))
    truth = exact_field(system, band, probes, phases)
    for count in NODE_COUNTS:
        nodes = nodes_of(system, band, count)
        if nodes.is_exact:
            return band.subcarriers
        if _error(_interpolated(system, nodes, probes, phases), truth) <= tolerance:
            break
    return count


def checked_field(system: System, phases: Array, outputs: Outputs = DIFFUSE) -> Array:
    """[sample, subcarrier, output, antenna], with nodes added until more of them change nothing.

    Optimised phases can sit near a resonance, where the nodes that suit random ones are too few.
    """
    return np.concatenate(
        [_checked_band(system, band, phases, outputs) for band in system.bands], axis=1
    )


@lru_cache(maxsize=256)
def _group_delay(system: System, band: Band) -> float:
    """Measured, since a wave that rings takes longer than the depth of the stack suggests."""
    step = min(band.subcarrier_width / 2, 1e-5 * band.frequency)
    field = exact_field(system, band, band.frequency + np.array([0, step]), _probe_phases(system))
    return float(-np.angle(np.vdot(field[:, 0], field[:, 1])) / (2 * np.pi * step))


def _probe_phases(system: System) -> Array:
    return np.random.default_rng(0).uniform(0, 2 * np.pi, (2, system.layers, system.atoms))


def _checked_band(system: System, band: Band, phases: Array, outputs: Outputs) -> Array:
    count, coarse = node_count(system, band, FINE_TOLERANCE) + 1, None
    # With nodes for half of the subcarriers, checking costs more than solving them all.
    while 2 * count < band.subcarriers and count <= 4 * NODE_COUNTS[-1]:
        nodes = nodes_of(system, band, count)
        field = _interpolated(system, nodes, band.frequencies, phases, outputs)
        if coarse is not None and _error(coarse, field) <= REPORTING_TOLERANCE:
            return field
        count, coarse = count + max(1, count // 2), field
    return exact_field(system, band, band.frequencies, phases, outputs)


def _interpolated(
    system: System, nodes: Nodes, frequencies: Array, phases: Array, outputs: Outputs = DIFFUSE
) -> Array:
    field = exact_field(system, nodes.band, nodes.frequencies, phases, outputs)
    flat = nodes.weights(frequencies) @ field.reshape(*field.shape[:2], -1)
    return flat.reshape(len(phases), -1, *field.shape[2:])


def _error(field: Array, truth: Array) -> float:
    """The worst sample's relative error."""
    scale = np.abs(truth).max(axis=(1, 2, 3), keepdims=True) + np.finfo(float).tiny
    error, size = (
        np.linalg.norm((values / scale).reshape(len(truth), -1), axis=1)
        for values in (field - truth, truth)
    )
    return float(np.max(error / np.maximum(size, 1)))


def _exact_waves(circuit: Circuit, phases: Array, outputs: Outputs) -> Waves:
    return waves_at(circuit, phases, _EXACT, outputs)


@lru_cache(maxsize=2)
def _interpolating_circuit(system: System, counts: tuple[int, ...]) -> Circuit:
    nodes = [nodes_of(system, *pair) for pair in zip(system.bands, counts, strict=True)]
    listed = [(each.band, each.frequencies) for each in nodes]
    if all(each.is_exact for each in nodes):
        return circuit_at(system, listed)
    return Circuit(system, listed, block_diag(*(n.weights(n.band.frequencies) for n in nodes)))


def _new_circuit(system: System, nodes: tuple[tuple[Band, tuple[float, ...]], ...]) -> Circuit:
    return Circuit(system, [(band, np.array(frequencies)) for band, frequencies in nodes])


_small_circuit = lru_cache(maxsize=16)(_new_circuit)
_large_circuit = lru_cache(maxsize=1)(_new_circuit)
