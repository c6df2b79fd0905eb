"""The radiated field to a checked accuracy, from the stack at a few frequencies of each band."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from simband.arrays import TINY, Array
from simband.circuit.band import Band, BandNodes
from simband.circuit.circuit import DIFFUSE, Circuit, Outputs
from simband.circuit.hardware import Hardware
from simband.circuit.waves import Waves

# The relative error allowed in the field.
COARSE_TOLERANCE = 5e-3
FINE_TOLERANCE = 1e-6
REPORTING_TOLERANCE = 1e-7
EXACT = 1e-10  # of an iterative solve
NODE_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48, 64)
_BYTES_AT_ONCE = 2**27
# The latest circuits are kept, each with its memory. One that is larger than all is kept alone.
_KEPT_BYTES, _MOST_KEPT = 2**28, 64
_CIRCUITS: OrderedDict[Hashable, tuple[int, Circuit]] = OrderedDict()
_CIRCUITS_LOCK = threading.Lock()  # a cluster's worker may have several threads


@dataclass(frozen=True)
class _Nodes:
    """`count` Chebyshev nodes over a band, or its subcarriers if there are no more of those."""

    hardware: Hardware
    band: Band
    count: int

    @property
    def is_exact(self) -> bool:
        return self.count >= self.band.subcarriers

    @property
    def frequencies(self) -> Array:
        if self.is_exact:
            return self.band.frequencies
        return self.band.frequency + self._half_span * self._points

    def weights(self, frequencies: Array) -> Array:
        """[frequency, node]: the field at `frequencies` from the field at the nodes."""
        if self.is_exact:
            return (frequencies[:, None] == self.frequencies).astype(complex)
        basis = np.polynomial.chebyshev.chebvander
        at_targets = basis((frequencies - self.band.frequency) / self._half_span, self.count - 1)
        polynomial = np.linalg.solve(basis(self._points, self.count - 1).T, at_targets.T).T
        # The delay through the stack is most of the change, so it is put back exactly.
        delay = _group_delay(self.hardware, self.band)
        return polynomial * np.exp(-2j * np.pi * delay * (frequencies[:, None] - self.frequencies))

    def field(self, frequencies: Array, phases: Array, outputs: Outputs = DIFFUSE) -> Array:
        """Like `exact_field`, but interpolated between the nodes."""
        field = exact_field(self.hardware, self.band, self.frequencies, phases, outputs)
        flat = self.weights(frequencies) @ field.reshape(*field.shape[:2], -1)
        return flat.reshape(len(phases), -1, *field.shape[2:])

    @property
    def _points(self) -> Array:
        return -np.cos(np.pi * (np.arange(self.count) + 0.5) / self.count)

    @property
    def _half_span(self) -> float:
        return (self.band.width - self.band.subcarrier_width) / 2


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


@lru_cache(maxsize=256)
def node_count(hardware: Hardware, band: Band, tolerance: float) -> int:
    """The fewest nodes that meet `tolerance` at random phases, at the band's edges and inside."""
    if tolerance == 0 or band.subcarriers == 1:
        return band.subcarriers
    phases = _probe_phases(hardware)
    probes = np.unique(np.quantile(band.frequencies, [0, 0.3, 0.5, 1], method="nearest"))
    truth = exact_field(hardware, band, probes, phases)
    for count in NODE_COUNTS:
        nodes = _Nodes(hardware, band, count)
        if nodes.is_exact:
            return band.subcarriers
        if _error(nodes.field(probes, phases), truth) <= tolerance:
            break
    return count


def checked_field(hardware: Hardware, phases: Array, outputs: Outputs = DIFFUSE) -> Array:
    """[sample, subcarrier, output, antenna], with nodes added until more of them change nothing.

    Optimised phases can sit near a resonance, where the nodes that suit random ones are too few.
    """
    by_band = [_checked_band(hardware, band, phases, outputs) for band in hardware.bands]
    return np.concatenate(by_band, axis=1)


@lru_cache(maxsize=256)
def _group_delay(hardware: Hardware, band: Band) -> float:
    """Measured, since a wave that rings takes longer than the depth of the stack suggests."""
    step = min(band.subcarrier_width / 2, 1e-5 * band.frequency)
    frequencies = band.frequency + np.array([0, step])
    field = exact_field(hardware, band, frequencies, _probe_phases(hardware))
    return float(-np.angle(np.vdot(field[:, 0], field[:, 1])) / (2 * np.pi * step))


def _probe_phases(hardware: Hardware) -> Array:
    return np.random.default_rng(0).uniform(0, 2 * np.pi, (2, hardware.layers, hardware.atoms))


def _checked_band(hardware: Hardware, band: Band, phases: Array, outputs: Outputs) -> Array:
    count = node_count(hardware, band, FINE_TOLERANCE) + 1
    coarse = None
    # With nodes for half of the subcarriers, checking costs more than solving them all.
    while 2 * count < band.subcarriers and count <= 4 * NODE_COUNTS[-1]:
        field = _Nodes(hardware, band, count).field(band.frequencies, phases, outputs)
        if coarse is not None and _error(coarse, field) <= REPORTING_TOLERANCE:
            return field
        count = count + max(1, count // 2)
        coarse = field
    return exact_field(hardware, band, band.frequencies, phases, outputs)


def _error(field: Array, truth: Array) -> float:
    """The worst sample's relative error."""
    scale = np.abs(truth).max(axis=(1, 2, 3), keepdims=True) + TINY
    error = np.linalg.norm(((field - truth) / scale).reshape(len(truth), -1), axis=1)
    size = np.linalg.norm((truth / scale).reshape(len(truth), -1), axis=1)
    return float(np.max(error / np.maximum(size, 1)))


@lru_cache(maxsize=4)  # two tolerances, at both ends
def _interpolating_circuit(hardware: Hardware, counts: tuple[int, ...]) -> Circuit:
    nodes = [_Nodes(hardware, *pair) for pair in zip(hardware.bands, counts, strict=True)]
    listed = [(each.band, each.frequencies) for each in nodes]
    if all(each.is_exact for each in nodes):
        return circuit_at(hardware, listed)
    return Circuit(hardware, listed, block_diag(*(n.weights(n.band.frequencies) for n in nodes)))
