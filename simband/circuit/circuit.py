"""The hardware at a few frequencies, which are called its nodes, ready for many solves."""

import itertools
from enum import Enum

import numpy as np

from simband.arrays import Array
from simband.circuit.blocks import onward, times
from simband.circuit.cells.atoms import Atoms
from simband.circuit.hardware import BandNodes, Hardware
from simband.circuit.network import Reflecting
from simband.circuit.stack import Stack, StackType, fastest_stack
from simband.circuit.threads import keep_freed_memory


class Output(Enum):
    """What the last face gives out. A *field* holds one or more of these, one after the other."""

    DIFFUSE = "what the fading multiplies"
    DIRECT = "what a ray or an absolute channel multiplies"


Outputs = tuple[Output, ...]
DIFFUSE: Outputs = (Output.DIFFUSE,)
DIRECT: Outputs = (Output.DIRECT,)


class Circuit:
    """The nodes of each listed band in turn. `weights` [subcarrier, node] interpolate them."""

    def __init__(self, hardware: Hardware, nodes: BandNodes, weights: Array | None = None) -> None:
        keep_freed_memory()
        self.hardware, self.weights = hardware, weights
        self.network, self.atoms = hardware.network(nodes), Atoms(hardware, nodes)
        bands = np.repeat(np.arange(len(nodes)), [len(frequencies) for _, frequencies in nodes])
        self.nodes_of_band = (bands == np.arange(len(nodes))[:, None]).astype(float)
        self._band_starts = np.searchsorted(bands, np.arange(len(nodes) + 1))
        self._plans: dict[tuple[int, float], list[tuple[slice, Reflecting, StackType]]] = {}

    def stack(self, transmission: Array, tolerance: float) -> Stack:
        """Factorise for transmissions [node or 1, sample, layer, atom]."""
        is_shared, tolerance = len(transmission) == 1, max(tolerance, 1e-15)
        parts = [
            (nodes, made(network, transmission if is_shared else transmission[nodes], tolerance))
            for nodes, network, made in self._plan(transmission.shape[1], tolerance)
        ]
        return parts[0][1] if len(parts) == 1 else _SplitStack(parts)

    def radiate(self, leaving: Array, outputs: Outputs) -> Array:
        """Last-face waves [node, sample, antenna, atom] → [sample, subcarrier, output, antenna]."""
        network = self.network
        parts = [
            onward(leaving, network.radiation)
            if output is Output.DIFFUSE
            else onward(leaving, network.currents) * network.emission[:, None, None]
            for output in outputs
        ]
        field = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        if self.weights is not None:
            field = (self.weights @ field.reshape(len(field), -1)).reshape(-1, *field.shape[1:])
        return field.transpose(1, 0, 3, 2)

    def radiate_back(self, sensitivity: Array, outputs: Outputs) -> Array:
        """The transpose of `radiate`."""
        network, at_nodes = self.network, sensitivity.transpose(1, 0, 3, 2)
        if self.weights is not None:
            flat = self.weights.T @ at_nodes.reshape(len(at_nodes), -1)
            at_nodes = flat.reshape(-1, *at_nodes.shape[1:])
        size, parts = self.hardware.radiators, []
        for index, output in enumerate(outputs):
            part = at_nodes[..., index * size : (index + 1) * size]
            if output is Output.DIFFUSE:
                parts.append(times(part, network.radiation))
            else:
                parts.append(times(part * network.emission[:, None, None], network.currents))
        return sum(parts[1:], parts[0])

    def _plan(self, samples: int, tolerance: float) -> list[tuple[slice, Reflecting, StackType]]:
        """The fastest stack for each band. Neighbours that agree share one, to save calls."""
        if (samples, tolerance) not in self._plans:
            network, layers, plan = self.network, self.hardware.layers, []
            assert isinstance(network, Reflecting)
            bands = [slice(*ends) for ends in itertools.pairwise(self._band_starts)]
            for stack_type, group in itertools.groupby(
                bands, lambda band: fastest_stack(network[band], layers, samples, tolerance)
            ):
                members = list(group)
                nodes = slice(members[0].start, members[-1].stop)
                plan.append((nodes, network[nodes], stack_type))
            self._plans[samples, tolerance] = plan
        return self._plans[samples, tolerance]


class _SplitStack:
    def __init__(self, parts: list[tuple[slice, Stack]]) -> None:
        self._parts = parts

    def solve(self, sources: Array) -> Array:
        return np.concatenate(
            [stack.solve(sources[:, nodes]) for nodes, stack in self._parts], axis=1
        )
