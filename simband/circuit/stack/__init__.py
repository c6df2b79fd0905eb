"""Four ways to solve A·x = sources, where A = Γ⁻¹ − S is the stack in wave form.

The paper inverts Z_SS + Z_S(Φ), with the loads Z_S of its Eq. (1). Here Γ holds the loads, as each
atom's t = e^(jφ) between its two ports, and S is Z_SS as a scattering matrix.

Waves and sources are [face, node, sample, column, atom], with the faces in the paper's port
order: each layer's input face, then its output face. x holds the waves that leave the atoms.
A is complex symmetric, so the same solve serves the forward, adjoint and tangent problems.

The way is chosen from counted work and one probe, never from a clock, so that runs repeat. From
64 atoms in a layer on, passes and round trips split each matrix into four by the face's two mirror
symmetries, if it has them. A symmetric factorisation is slower than LU here, and a gap's rank
(about 40 of 49) is too high to exploit.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from simband.arrays import Array
from simband.circuit.network import Network, Reflecting
from simband.circuit.stack.factorised import LayeredStack, TwoLayerStack
from simband.circuit.stack.iterated import IteratedStack
from simband.circuit.stack.round_trips import BouncedStack, converges_fast

_BOUNCED_UP_TO = 256  # atoms; beyond, the proof that bouncing converges costs more than it saves
_PROBED_TO = 1e-3
_FEWEST_TRIPS, _MOST_TRIPS = 4, 100


class Stack(Protocol):
    def solve(self, sources: Array) -> Array: ...


# Made from a network, transmissions [node or 1, sample, layer, atom], and the error allowed.
StackType = Callable[[Reflecting, Array, float], Stack]


def feed_sources(network: Network, faces: int, samples: int) -> Array:
    """What the antennas inject, one column for each."""
    nodes, atoms, antennas = network.feed.shape
    sources = np.zeros((faces, nodes, samples, antennas, atoms), complex)
    sources[0] = network.feed.swapaxes(1, 2)[:, None]
    return sources


def fastest_stack(network: Reflecting, layers: int, samples: int, tolerance: float) -> StackType:
    """Chosen by counted work and not by a clock, so that every run takes the same path."""
    _, atoms, antennas = network.feed.shape
    # A bounce costs many small calls, which only enough work on few columns repays.
    worth_bouncing = samples * atoms**2 * (layers - 1) ** 2 > 9_000 and atoms >= 12 * antennas
    if worth_bouncing and atoms <= _BOUNCED_UP_TO and converges_fast(network, layers):
        return BouncedStack
    trips = min(_affordable_trips(layers, atoms, antennas, samples), _MOST_TRIPS)
    if trips >= _FEWEST_TRIPS:
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (1, 1, layers, atoms))
        # Trips grow with the digits that are wanted, so the first few digits tell enough.
        rough = max(tolerance, _PROBED_TO)
        allowed = max(1, round(trips * np.log(rough) / np.log(tolerance)))
        probe = IteratedStack(network[:1], np.exp(1j * phases), rough, allowed)
        if probe.iterate(feed_sources(network[:1], 2 * layers, 1)) is not None:
            return partial(IteratedStack, most_trips=2 * trips)
    if layers == 2 and network.outer_inverse is not None:
        return TwoLayerStack
    return LayeredStack


def _affordable_trips(layers: int, atoms: int, antennas: int, samples: int) -> int:
    """The round trips, in each of two solves, that take as long as factorising does.

    The constants are nanoseconds for each layer, measured on one core. Only their ratios matter.
    """
    rows = samples * antennas
    factorising = samples * (0.75 * atoms**3 + 120 * atoms**2) * (1 if layers > 2 else 0.4)
    trip = 0.45 * atoms**2 * (rows + 4) + 20 * rows * atoms + 20_000 + 120_000 / layers
    return int(factorising / (2 * trip))
