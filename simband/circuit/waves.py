"""The waves in the stack at given phases, and derivatives with respect to the atoms.

Derivatives are taken with respect to ln t = ln|t| + jφ. For a real function f of the field,
with df = Re Σ sensitivity∘d(field), an atom's *phasor* q satisfies df = Re(q·d ln t).
So ∂f/∂φ = −Im q and ∂f/∂ln|t| = Re q.
"""

from collections.abc import Callable

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.circuit import Circuit
from simband.circuit.field import feed_sources
from simband.circuit.stack import Stack


class Waves:
    """x = A⁻¹·feed for phases [sample, layer, atom]. One factorisation serves every solve."""

    def __init__(self, circuit: Circuit, phases: Array) -> None:
        self._circuit = circuit
        self._transmission = circuit.system.transmission(phases)
        self._stack: Stack | None = None
        samples, layers, _ = phases.shape
        self._forward = self._solve(feed_sources(circuit.network, layers, samples))

    @property
    def field(self) -> Array:
        """[sample, subcarrier, atom, antenna]."""
        return self._circuit.radiate(self._forward[-1])

    def release(self) -> None:
        """Free the factors. A later solve computes them again."""
        self._stack = None

    def adjoint(self, sensitivity: Array) -> Array:
        """y = A⁻¹·(the sensitivity, carried back to the last face)."""
        sources = np.zeros_like(self._forward)
        sources[-1] = self._circuit.radiate_back(sensitivity)
        return self._solve(sources)

    def phasors(self, adjoint: Array) -> Array:
        """q = Σ (y[a]·x[b] + y[b]·x[a])/t, as [sample, band, layer, atom]."""
        return self._pair(adjoint, self._forward)

    def phasor_change(
        self, adjoint: Array, direction: Array, sensitivity_change: Callable[[Array], Array]
    ) -> Array:
        """dq + q·d(ln t), as ln t moves along `direction` [sample, layer, atom]: two more solves.

        `sensitivity_change` maps a change of the field to the change of the sensitivity.
        """
        scale = (direction / self._transmission).swapaxes(0, 1)[:, None, None, :, None, :]

        def sources_for(waves: Array) -> Array:
            # −dA·x: the change of an atom couples each of its ports to the other.
            return (scale * _by_layer(waves)[:, ::-1]).reshape(waves.shape)

        forward_change = self._solve(sources_for(self._forward))
        field_change = self._circuit.radiate(forward_change[-1])
        sources = sources_for(adjoint)
        sources[-1] += self._circuit.radiate_back(sensitivity_change(field_change))
        return self._pair(self._solve(sources), self._forward) + self._pair(adjoint, forward_change)

    def _pair(self, one: Array, other: Array) -> Array:
        products = _by_layer(one) * _by_layer(other)[:, ::-1]
        by_node = (products[:, 0] + products[:, 1]).sum(axis=3).transpose(2, 1, 0, 3)
        samples, nodes, layers, atoms = by_node.shape
        by_band = self._circuit.nodes_of_band @ by_node.reshape(samples, nodes, -1)
        return by_band.reshape(samples, -1, layers, atoms) / self._transmission[:, None]

    def _solve(self, sources: Array) -> Array:
        if self._stack is None:
            self._stack = self._circuit.stack(self._transmission)
        return self._stack.solve(sources)


def _by_layer(waves: Array) -> Array:
    """[face, ...] → [layer, side, ...]."""
    return waves.reshape(-1, 2, *waves.shape[1:])
