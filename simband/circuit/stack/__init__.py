"""Three ways to solve A·x = sources, where A = Γ⁻¹ − S is the stack in wave form.

Waves and sources are [face, node, sample, column, atom], with the faces in the paper's port
order: each layer's input face, then its output face. x holds the waves that leave the atoms.
A is complex symmetric, so the same solve serves the forward, adjoint and tangent problems.
"""

from collections.abc import Callable
from typing import Protocol

from simband.circuit.arrays import Array
from simband.circuit.network import Network
from simband.circuit.stack.bounces import BouncedStack, converges_fast
from simband.circuit.stack.layered import LayeredStack
from simband.circuit.stack.two_layer import TwoLayerStack


class Stack(Protocol):
    def solve(self, sources: Array) -> Array: ...


# Made from a network, the transmissions [sample, layer, atom], and the relative error allowed.
StackType = Callable[[Network, Array, float], Stack]


def fastest_stack(network: Network, layers: int, samples: int) -> StackType:
    _, atoms, antennas = network.feed.shape
    # A bounce costs many small calls, which only enough work on few columns repays.
    worth_bouncing = samples * atoms**2 * (layers - 1) ** 2 > 9_000 and atoms >= 12 * antennas
    if network.is_one_way or (worth_bouncing and converges_fast(network, layers)):
        return BouncedStack
    if layers == 2 and network.outer_inverse is not None:
        return TwoLayerStack
    return LayeredStack
