"""A system's hardware at its frequency nodes, ready for many solves."""

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from simband.circuit.arrays import Array, transposed
from simband.circuit.field import node_count, nodes_of
from simband.circuit.models import network_of
from simband.circuit.network import Network
from simband.circuit.stack import Stack, StackType, fastest_stack
from simband.circuit.stack.lu import times
from simband.circuit.system import System


class Circuit:
    """The nodes of all bands, one band after the other, and the maps to and from subcarriers."""

    def __init__(self, system: System, node_counts: Sequence[int], tolerance: float) -> None:
        self.system, self._tolerance = system, max(tolerance, 1e-15)
        nodes = [nodes_of(system, *pair) for pair in zip(system.bands, node_counts, strict=True)]
        self.network = Network.joined([network_of(system, n.band, n.frequencies) for n in nodes])
        self.weights = block_diag(*(n.weights(n.band.frequencies) for n in nodes))
        bands = np.repeat(np.arange(len(nodes)), [len(n.frequencies) for n in nodes])
        self.nodes_of_band = (bands == np.arange(len(nodes))[:, None]).astype(float)
        self._band_starts = np.searchsorted(bands, np.arange(len(nodes) + 1))
        self._plans: dict[int, list[tuple[slice, Network, StackType]]] = {}

    def stack(self, transmission: Array) -> Stack:
        """Factorise for transmissions [sample, layer, atom]."""
        parts = [
            (nodes, stack_type(network, transmission, self._tolerance))
            for nodes, network, stack_type in self._plan(len(transmission))
        ]
        return parts[0][1] if len(parts) == 1 else _SplitStack(parts)

    def radiate(self, leaving: Array) -> Array:
        """Last-face waves [node, sample, antenna, atom] → [sample, subcarrier, atom, antenna]."""
        at_nodes = times(leaving, transposed(self.network.radiation))
        field = self.weights @ at_nodes.reshape(len(at_nodes), -1)
        return field.reshape(-1, *leaving.shape[1:]).transpose(1, 0, 3, 2)

    def radiate_back(self, sensitivity: Array) -> Array:
        """The transpose of `radiate`."""
        by_subcarrier = sensitivity.transpose(1, 0, 3, 2)
        at_nodes = self.weights.T @ by_subcarrier.reshape(len(by_subcarrier), -1)
        return times(at_nodes.reshape(-1, *by_subcarrier.shape[1:]), self.network.radiation)

    def _plan(self, samples: int) -> list[tuple[slice, Network, StackType]]:
        """The fastest stack for each band. Neighbours that agree share one, to save calls."""
        if samples not in self._plans:
            bands = [slice(*ends) for ends in itertools.pairwise(self._band_starts)]
            plan = []
            for stack_type, group in itertools.groupby(
                bands, lambda band: fastest_stack(self.network[band], self.system.layers, samples)
            ):
                members = list(group)
                nodes = slice(members[0].start, members[-1].stop)
                plan.append((nodes, self.network[nodes], stack_type))
            self._plans[samples] = plan
        return self._plans[samples]


class _SplitStack:
    def __init__(self, parts: list[tuple[slice, Stack]]) -> None:
        self._parts = parts

    def solve(self, sources: Array) -> Array:
        return np.concatenate(
            [stack.solve(sources[:, nodes]) for nodes, stack in self._parts], axis=1
        )


@lru_cache(maxsize=2)
def circuit_of(system: System, tolerance: float) -> Circuit:
    """The circuit with as many nodes as `tolerance` needs. With 0, each subcarrier is a node."""
    counts = [node_count(system, band, tolerance) for band in system.bands]
    return Circuit(system, counts, tolerance)
