"""The waves in the stack at given phases, and derivatives with respect to the atoms.

For a real function f of the field, with df = Re Σ sensitivity∘d(field), each node gives an atom a
q with df = Re(q·d ln t). The atom's *phasor* is −j·Σ q·∂ln t/∂φ, so ∂f/∂φ is minus its imaginary
part. With ideal cells the phasor is Σ q, and its real part is ∂f/∂ln|t|.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.circuit.circuit import DIFFUSE, Circuit, Outputs
from simband.circuit.network import Reflecting
from simband.circuit.stack import Stack, feed_sources
from simband.circuit.stack.trips import by_layer, one_pass


class Tangent(NamedTuple):
    """First-order changes along a `direction` of the phases."""

    direction: Array
    change_of_a: Array
    forward: Array
    field: Array


def waves_at(
    circuit: Circuit, phases: Array, tolerance: float, outputs: Outputs = DIFFUSE
) -> "Waves":
    kind = _BothWays if isinstance(circuit.network, Reflecting) else _OneWay
    return kind(circuit, phases, tolerance, outputs)


class Waves(ABC):
    """x = A⁻¹·feed for phases [sample, layer, atom]. One factorisation serves every solve."""

    def __init__(self, circuit: Circuit, phases: Array, tolerance: float, outputs: Outputs) -> None:
        self._circuit, self._phases = circuit, phases
        self._tolerance, self._outputs = tolerance, outputs
        self._transmission = circuit.atoms.transmission(phases)
        self._slope = circuit.atoms.slope(phases)
        self._stack: Stack | None = None
        self._forward = self._fed()

    @property
    def leaving(self) -> Array:
        """[node, sample, antenna, atom] at the last face."""
        return self._forward[-1]

    @property
    def field(self) -> Array:
        """[sample, subcarrier, output, antenna]."""
        return self._circuit.radiate(self.leaving, self._outputs)

    @property
    def turn_rates(self) -> Array:
        """[sample or 1, band or 1, ...]: |∂ln t/∂φ|, which is 1 for an ideal cell."""
        rates = np.abs(self._slope)
        if len(rates) == 1:
            return rates.swapaxes(0, 1)
        return self._by_band(rates) / self._circuit.nodes_of_band.sum(axis=1)[:, None, None]

    def release(self) -> None:
        """Free the factors. A later solve computes them again."""
        self._stack = None

    def adjoint(self, sensitivity: Array) -> Array:
        """y = A⁻¹·(the sensitivity, carried back to the last face)."""
        return self._from_behind(self._circuit.radiate_back(sensitivity, self._outputs), None)

    def phasors(self, adjoint: Array) -> Array:
        """[sample, band, layer, atom], with q = Σ (y[a]·x[b] + y[b]·x[a])/t."""
        q = self._pair(adjoint, self._forward)
        return self._by_band(q * (-1j * self._slope) * self._reciprocal)

    def cell_sensitivities(self, adjoint: Array) -> Array:
        """[sample, band, layer, atom]: q itself, which tells what any other t would gain."""
        return self._by_band(self._pair(adjoint, self._forward) * self._reciprocal)

    def tangent(self, direction: Array) -> "Tangent":
        """How the forward waves change as the phases move along `direction`: one more solve.

        The direction is [sample, layer, atom], or [sample, band, layer, atom] to move each band on
        its own. It may be complex, since the waves are analytic in the phases.
        """
        if direction.ndim == 4:
            direction = direction.swapaxes(0, 1)[self._circuit.nodes_of_band.argmax(axis=0)]
        change_of_a = by_layer(self._slope * direction * self._reciprocal)
        forward = self._from_ahead(self._perturbation(self._forward, change_of_a))
        leaving = forward[-1] if len(forward) else np.zeros_like(self.leaving)  # no SIM: no change
        return Tangent(
            direction, change_of_a, forward, self._circuit.radiate(leaving, self._outputs)
        )

    def phasor_change(self, adjoint: Array, tangent: "Tangent", sensitivity_change: Array) -> Array:
        """The change of `phasors` along a tangent, given the sensitivity's: one more solve."""
        circuit, direction = self._circuit, tangent.direction
        adjoint_change = self._from_behind(
            circuit.radiate_back(sensitivity_change, self._outputs),
            self._perturbation(adjoint, tangent.change_of_a),
        )
        of_waves = self._pair(adjoint_change, self._forward) + self._pair(adjoint, tangent.forward)
        turn = self._slope * direction
        of_cell = circuit.atoms.curvature(self._phases) * direction - self._slope * turn
        change = of_waves * self._slope + self._pair(adjoint, self._forward) * of_cell
        return self._by_band(-1j * self._reciprocal * change)

    @cached_property
    def _reciprocal(self) -> Array:
        return np.reciprocal(self._transmission)

    def _by_band(self, by_node: Array) -> Array:
        """[node, sample, layer, atom] → [sample, band, layer, atom]."""
        members = self._circuit.nodes_of_band
        if len(members) < len(by_node):
            flat = members @ by_node.reshape(len(by_node), by_node[0].size)
            by_node = flat.reshape(len(members), *by_node.shape[1:])
        return by_node.swapaxes(0, 1)

    @abstractmethod
    def _fed(self) -> Array: ...

    @abstractmethod
    def _from_ahead(self, sources: Array) -> Array: ...

    @abstractmethod
    def _from_behind(self, at_last_face: Array, sources: Array | None) -> Array: ...

    @abstractmethod
    def _perturbation(self, waves: Array, scale: Array) -> Array:
        """The sources −dA·waves: the change of an atom couples each of its ports to the other."""

    @abstractmethod
    def _pair(self, adjoint: Array, forward: Array) -> Array:
        """Σ over antennas of y[a]·x[b] + y[b]·x[a], as [node, sample, layer, atom]."""


class _BothWays(Waves):
    """Waves are [face, node, sample, antenna, atom]."""

    def _fed(self) -> Array:
        samples, layers, _ = self._phases.shape
        return self._from_ahead(feed_sources(self._circuit.network, 2 * layers, samples))

    def _from_ahead(self, sources: Array) -> Array:
        if self._stack is None:
            self._stack = self._circuit.stack(self._transmission, self._tolerance)
        return self._stack.solve(sources)

    def _from_behind(self, at_last_face: Array, sources: Array | None) -> Array:
        sources = np.zeros(self._forward.shape, complex) if sources is None else sources
        sources[-1] += at_last_face
        return self._from_ahead(sources)

    def _perturbation(self, waves: Array, scale: Array) -> Array:
        return (scale[:, None] * _sides(waves)[:, ::-1]).reshape(waves.shape)

    def _pair(self, adjoint: Array, forward: Array) -> Array:
        return np.einsum("lfnsca,lfnsca->nsla", _sides(adjoint), _sides(forward)[:, ::-1])


class _OneWay(Waves):
    """Waves are [layer, ...]: x leaves only the output faces, and y only the input faces."""

    @property
    def leaving(self) -> Array:
        return self._forward[-1] if len(self._forward) else self._feed()[0]

    def _feed(self) -> Array:
        return feed_sources(self._circuit.network, 1, len(self._phases))

    def _fed(self) -> Array:
        return self._from_ahead(self._feed())

    def _from_ahead(self, sources: Array) -> Array:
        return self._pass(sources, backwards=False)

    def _from_behind(self, at_last_face: Array, sources: Array | None) -> Array:
        if sources is None or not len(sources):
            return self._pass(at_last_face[None], backwards=True)[::-1]
        sources[-1] += at_last_face
        return self._pass(sources[::-1], backwards=True)[::-1]

    def _pass(self, injected: Array, backwards: bool) -> Array:
        if not self._phases.size:
            return injected[:0]
        crossing = self._circuit.network.crossing
        return one_pass(crossing, by_layer(self._transmission), injected, backwards)

    def _perturbation(self, waves: Array, scale: Array) -> Array:
        return scale * waves

    def _pair(self, adjoint: Array, forward: Array) -> Array:
        return np.einsum("lnsca,lnsca->nsla", adjoint, forward)


def _sides(waves: Array) -> Array:
    """[face, ...] → [layer, side, ...]."""
    return waves.reshape(-1, 2, *waves.shape[1:])
