"""The radiated field for given phases, to a checked accuracy."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from simband.arrays import Array
from simband.circuit.band import Band, BandNodes
from simband.circuit.blocks import onward
from simband.circuit.circuit import DIFFUSE, Circuit, Outputs
from simband.circuit.hardware import Hardware
from simband.circuit.nodes import NODE_COUNTS, Nodes
from simband.circuit.waves import Waves

# The relative error allowed in the field.
COARSE_TOLERANCE, FINE_TOLERANCE, REPORTING_TOLERANCE = 5e-3, 1e-6, 1e-7
EXACT = 1e-10  # of an iterative solve
_BYTES_AT_ONCE = 2**27
# The latest circuits are kept, each with its memory. One that is larger than all is kept alone.
_KEPT_BYTES, _MOST_KEPT = 2**28, 64
_CIRCUITS: OrderedDict[Hashable, tuple[int, Circuit]] = OrderedDict()
_CIRCUITS_LOCK = threading.Lock()  # a cluster's worker may have several threads


def circuit_of(hardware: Hardware, tolerance: float) -> Circuit:
    """The circuit with as many nodes as `tolerance` needs. With 0, each subcarrier is a node."""
    counts = tuple(node_count(hardware, band, tolerance) for band in hardware.bands)
    return _interpolating_circuit(hardware, counts)


def circuit_at(hardware: Hardware, nodes: BandNodes) -> Circuit:
    """The circuit at just these frequencies of each listed band."""
    key = hardware, tuple((band, tuple(frequencies)) for band, frequencies in nodes)
    with _CIRCUITS_LOCK:
        if key not in _CIRCUITS:
            needed = hardware.network_bytes(sum(len(frequencies) for _, frequencies in nodes))
            while _CIRCUITS and needed + sum(size for size, _ in _CIRCUITS.values()) > _KEPT_BYTES:
                _CIRCUITS.popitem(last=False)
            _CIRCUITS[key] = max(needed, _KEPT_BYTES // _MOST_KEPT), Circuit(hardware, nodes)
        _CIRCUITS.move_to_end(key)
        return _CIRCUITS[key][1]


def carrier_circuit(hardware: Hardware) -> Circuit:
    return circuit_at(hardware, [(band, np.array([band.frequency])) for band in hardware.bands])


def exact_field(
    hardware: Hardware, band: Band, frequencies: Array, phases: Array, outputs: Outputs = DIFFUSE
) -> Array:
    """[sample, frequency, output, antenna] for phases [sample, layer, atom]."""
    bytes_for_each = hardware.network_bytes(1) + len(phases) * hardware.stack_bytes(1)
    at_once = max(1, _BYTES_AT_ONCE // bytes_for_each)
    parts = []
    for first in range(0, len(frequencies), at_once):
        circuit = circuit_at(hardware, [(band, frequencies[first : first + at_once])])
        parts.append(Waves(circuit, phases, EXACT, outputs).matrix)
    return np.concatenate(parts, axis=1)


def nodes_of(hardware: Hardware, band: Band, count: int) -> Nodes:
    return Nodes(band, count, _group_delay(hardware, band) if count < band.subcarriers else 0.0)


@lru_cache(maxsize=256)
def node_count(hardware: Hardware, band: Band, tolerance: float) -> int:
    """The fewest nodes that meet `tolerance` at random phases, at the band's edges and inside."""
    if tolerance == 0 or band.subcarriers == 1:
        return band.subcarriers
    phases = _probe_phases(hardware)
    probes = np.unique(np.quantile(band.frequencies, [0, 0.3, 0.5, 1], method="nearest"))
    truth = exact_field(hardware, band, probes, phases)
    for count in NODE_COUNTS:
        nodes = nodes_of(hardware, band, count)
        if nodes.is_exact:
            return band.subcarriers
        if _error(_interpolated(hardware, nodes, probes, phases), truth) <= tolerance:
            break
    return count


def checked_field(hardware: Hardware, phases: Array, outputs: Outputs = DIFFUSE) -> Array:
    """[sample, subcarrier, output, antenna], with nodes added until more of them change nothing.

    Optimised phases can sit near a resonance, where the nodes that suit random ones are too few.
    """
    return np.concatenate(
        [_checked_band(hardware, band, phases, outputs) for band in hardware.bands], axis=1
    )


@lru_cache(maxsize=256)
def _group_delay(hardware: Hardware, band: Band) -> float:
    """Measured, since a wave that rings takes longer than the depth of the stack suggests."""
    step = min(band.subcarrier_width / 2, 1e-5 * band.frequency)
    field = exact_field(
        hardware, band, band.frequency + np.array([0, step]), _probe_phases(hardware)
    )
    return float(-np.angle(np.vdot(field[:, 0], field[:, 1])) / (2 * np.pi * step))


def _probe_phases(hardware: Hardware) -> Array:
    return np.random.default_rng(0).uniform(0, 2 * np.pi, (2, hardware.layers, hardware.atoms))


def _checked_band(hardware: Hardware, band: Band, phases: Array, outputs: Outputs) -> Array:
    count, coarse = node_count(hardware, band, FINE_TOLERANCE) + 1, None
    # With nodes for half of the subcarriers, checking costs more than solving them all.
    while 2 * count < band.subcarriers and count <= 4 * NODE_COUNTS[-1]:
        nodes = nodes_of(hardware, band, count)
        field = _interpolated(hardware, nodes, band.frequencies, phases, outputs)
        if coarse is not None and _error(coarse, field) <= REPORTING_TOLERANCE:
            return field
        count, coarse = count + max(1, count // 2), field
    return exact_field(hardware, band, band.frequencies, phases, outputs)


def _interpolated(
    hardware: Hardware, nodes: Nodes, frequencies: Array, phases: Array, outputs: Outputs = DIFFUSE
) -> Array:
    field = exact_field(hardware, nodes.band, nodes.frequencies, phases, outputs)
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


@lru_cache(maxsize=4)  # two tolerances, at both ends
def _interpolating_circuit(hardware: Hardware, counts: tuple[int, ...]) -> Circuit:
    nodes = [nodes_of(hardware, *pair) for pair in zip(hardware.bands, counts, strict=True)]
    listed = [(each.band, each.frequencies) for each in nodes]
    if all(each.is_exact for each in nodes):
        return circuit_at(hardware, listed)
    return Circuit(hardware, listed, block_diag(*(n.weights(n.band.frequencies) for n in nodes)))


def carrier_currents(hardware: Hardware, phases: Array) -> Array:
    circuit = carrier_circuit(hardware)
    leaving = Waves(circuit, phases, EXACT).forward[-1]
    return onward(leaving, circuit.network.currents).transpose(1, 0, 3, 2)
