"""The hardware at a few frequencies, which are called its nodes, ready for many solves."""

import itertools
from enum import Enum
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.circuit.band import BandNodes
from simband.circuit.blocks import onward, times
from simband.circuit.hardware import Hardware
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


class _Part(NamedTuple):
    """Neighbouring bands that are solved in the same way."""

    nodes: slice
    network: Reflecting
    stack_type: StackType


class Circuit:
    """The nodes of each listed band in turn. `weights` [subcarrier, node] interpolate them."""

    def __init__(self, hardware: Hardware, nodes: BandNodes, weights: Array | None = None) -> None:
        keep_freed_memory()
        self.hardware = hardware
        self.weights = weights
        self.network = hardware.network(nodes)
        self.reflects = isinstance(self.network, Reflecting)
        self.response = hardware.cell.response(nodes, hardware.design_frequency)
        self._loss = hardware.insertion_loss_db * np.log(10) / 20
        bands = np.arange(len(nodes))
        self.band_of_node = np.repeat(bands, [len(frequencies) for _, frequencies in nodes])
        self.nodes_of_band = (self.band_of_node == bands[:, None]).astype(float)
        self._plans: dict[tuple[int, float], list[_Part]] = {}

    def transmission(self, phases: Array) -> Array:
        """t [node or 1, ...], the factor that a wave gains in one pass through each atom.

        It stands for the loads Z_S of the paper's Eq. (1).
        """
        logarithm = self.response(phases, 0)
        # NumPy has vector code for the half angle's tangent, unlike for a complex exponential.
        tangent = np.tan(logarithm.imag / 2)
        square = tangent * tangent
        size = np.exp(logarithm.real - self._loss) / (1 + square)
        passed = np.empty_like(logarithm)
        np.multiply(size, 1 - square, out=passed.real)
        np.multiply(2 * size, tangent, out=passed.imag)
        return passed

    def stack(self, transmission: Array, tolerance: float) -> Stack:
        """Factorise for transmissions [node or 1, sample, layer, atom]."""
        tolerance = max(tolerance, 1e-15)
        key = transmission.shape[1], tolerance
        plan = self._plans.get(key) or self._plans.setdefault(key, self._plan(*key))
        if len(plan) > 1:
            return _SplitStack(plan, transmission, tolerance)
        return plan[0].stack_type(plan[0].network, transmission, tolerance)

    def radiate(self, leaving: Array, outputs: Outputs) -> Array:
        """The field [sample, subcarrier, output, antenna] of the last face's waves."""
        network = self.network
        parts = []
        for output in outputs:
            if output is Output.DIFFUSE:
                parts.append(onward(leaving, network.radiation))
            else:
                parts.append(onward(leaving, network.currents) * network.emission[:, None, None])
        field = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        if self.weights is not None:
            field = (self.weights @ field.reshape(len(field), -1)).reshape(-1, *field.shape[1:])
        return field.transpose(1, 0, 3, 2)

    def radiate_back(self, sensitivity: Array, outputs: Outputs) -> Array:
        """The transpose of `radiate`."""
        at_nodes = sensitivity.transpose(1, 0, 3, 2)
        if self.weights is not None:
            flat = self.weights.T @ at_nodes.reshape(len(at_nodes), -1)
            at_nodes = flat.reshape(-1, *at_nodes.shape[1:])
        network = self.network
        size = at_nodes.shape[-1] // len(outputs)
        parts = []
        for index, output in enumerate(outputs):
            part = at_nodes[..., index * size : (index + 1) * size]
            if output is Output.DIFFUSE:
                parts.append(times(part, network.radiation))
            else:
                parts.append(times(part * network.emission[:, None, None], network.currents))
        return sum(parts[1:], parts[0])

    def _plan(self, samples: int, tolerance: float) -> list[_Part]:
        """The fastest stack for each band. Neighbours that agree share one, to save calls."""
        network = self.network
        assert isinstance(network, Reflecting)

        def fastest(band: slice) -> StackType:
            return fastest_stack(network[band], self.hardware.layers, samples, tolerance)

        starts = np.searchsorted(self.band_of_node, np.arange(len(self.nodes_of_band) + 1))
        bands = itertools.starmap(slice, itertools.pairwise(starts))
        plan = []
        for stack_type, group in itertools.groupby(bands, fastest):
            members = list(group)
            nodes = slice(members[0].start, members[-1].stop)
            plan.append(_Part(nodes, network[nodes], stack_type))
        return plan


class _SplitStack:
    def __init__(self, plan: list[_Part], transmission: Array, tolerance: float) -> None:
        self._parts = []
        for nodes, network, stack_type in plan:
            own = transmission if len(transmission) == 1 else transmission[nodes]
            self._parts.append((nodes, stack_type(network, own, tolerance)))

    def solve(self, sources: Array) -> Array:
        parts = [stack.solve(sources[:, nodes]) for nodes, stack in self._parts]
        return np.concatenate(parts, axis=1)
