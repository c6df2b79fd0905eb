"""The radiated field for given phases, to a checked accuracy."""

from functools import lru_cache

import numpy as np

from simband.circuit.arrays import Array, transposed
from simband.circuit.band import Band
from simband.circuit.models import network_of
from simband.circuit.network import Network
from simband.circuit.nodes import NODE_COUNTS, Nodes
from simband.circuit.stack import fastest_stack
from simband.circuit.system import System

# The relative error allowed in the field.
TRAINING_TOLERANCE, SOLVING_TOLERANCE, REPORTING_TOLERANCE = 5e-3, 1e-6, 1e-7
_ROUNDING = 1e-13
_BYTES_AT_ONCE = 2**27
_SMALL_NETWORK = 2**16  # entries in one block


def feed_sources(network: Network, layers: int, samples: int) -> Array:
    """What the antennas inject, one column for each."""
    nodes, atoms, antennas = network.feed.shape
    sources = np.zeros((2 * layers, nodes, samples, antennas, atoms), complex)
    sources[0] = transposed(network.feed)[:, None]
    return sources


def exact_field(system: System, band: Band, frequencies: Array, phases: Array) -> Array:
    """[sample, frequency, atom, antenna] for phases [sample, layer, atom]."""
    bytes_for_each = 16 * system.atoms**2 * (20 + 4 * system.layers * len(phases))
    at_once = max(1, _BYTES_AT_ONCE // bytes_for_each)
    parts = []
    for first in range(0, len(frequencies), at_once):
        network = _network(system, band, frequencies[first : first + at_once])
        parts.append(network.radiation @ _leaving_waves(system, network, phases))
    return np.concatenate(parts, axis=1)


def carrier_currents(system: System, phases: Array) -> Array:
    """[sample, band, atom, antenna]: the currents on the last face, at each band's carrier."""
    network = Network.joined(
        [_network(system, band, np.array([band.frequency])) for band in system.bands]
    )
    return network.currents @ _leaving_waves(system, network, phases)


def nodes_of(system: System, band: Band, count: int) -> Nodes:
    return Nodes(band, count, _group_delay(system, band) if count < band.subcarriers else 0.0)


@lru_cache(maxsize=256)
def node_count(system: System, band: Band, tolerance: float) -> int:
    """The fewest nodes that meet `tolerance` at random phases, at the band's edges and inside."""
    if tolerance == 0:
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


def checked_field(system: System, phases: Array) -> Array:
    """[sample, subcarrier, atom, antenna], with nodes added until more of them change nothing.

    Optimised phases can sit near a resonance, where the nodes that suit random ones are too few.
    """
    return np.concatenate([_checked_band(system, band, phases) for band in system.bands], axis=1)


@lru_cache(maxsize=256)
def _group_delay(system: System, band: Band) -> float:
    """Measured, since a wave that rings takes longer than the depth of the stack suggests."""
    step = min(band.subcarrier_width / 2, 1e-5 * band.frequency)
    field = exact_field(system, band, band.frequency + np.array([0, step]), _probe_phases(system))
    return float(-np.angle(np.vdot(field[:, 0], field[:, 1])) / (2 * np.pi * step))


def _probe_phases(system: System) -> Array:
    return np.random.default_rng(0).uniform(0, 2 * np.pi, (2, system.layers, system.atoms))


def _checked_band(system: System, band: Band, phases: Array) -> Array:
    count, coarse = node_count(system, band, SOLVING_TOLERANCE) + 1, None
    # With nodes for half of the subcarriers, checking costs more than solving them all.
    while 2 * count < band.subcarriers and count <= 4 * NODE_COUNTS[-1]:
        field = _interpolated(system, nodes_of(system, band, count), band.frequencies, phases)
        if coarse is not None and _error(coarse, field) <= REPORTING_TOLERANCE:
            return field
        count, coarse = count + max(1, count // 2), field
    return exact_field(system, band, band.frequencies, phases)


def _interpolated(system: System, nodes: Nodes, frequencies: Array, phases: Array) -> Array:
    field = exact_field(system, nodes.band, nodes.frequencies, phases)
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


def _leaving_waves(system: System, network: Network, phases: Array) -> Array:
    """[sample, node, atom, antenna] at the last output face."""
    stack_type = fastest_stack(network, system.layers, len(phases))
    stack = stack_type(network, system.transmission(phases), _ROUNDING)
    return stack.solve(feed_sources(network, system.layers, len(phases)))[-1].transpose(1, 0, 3, 2)


def _network(system: System, band: Band, frequencies: Array) -> Network:
    if len(frequencies) * system.atoms**2 > _SMALL_NETWORK:
        return network_of(system, band, frequencies)
    return _small_network(system, band, tuple(frequencies))


@lru_cache(maxsize=16)
def _small_network(system: System, band: Band, frequencies: tuple[float, ...]) -> Network:
    return network_of(system, band, np.array(frequencies))
