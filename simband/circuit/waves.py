"""The waves in one stack at given phases, and derivatives with respect to its atoms.

A *sensitivity* w belongs to a real function f of a matrix, with df = Re Σ w∘d(matrix). Each node
then gives an atom a q with df = Re(q·d ln t). The atom's *phasor* is −j·Σ q·∂ln t/∂φ, so ∂f/∂φ is
minus its imaginary part. With ideal cells the phasor is Σ q, and its real part is ∂f/∂ln|t|.
"""

from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.circuit.circuit import DIFFUSE, Circuit, Outputs
from simband.circuit.stack import Stack, feed_sources
from simband.circuit.stack.round_trips import by_layer, one_pass


class Adjoint(NamedTuple):
    """What a sensitivity sends back through the stack."""

    waves: Array  # y
    paired: Array  # q·t [node, sample, layer, atom]


class Tangent(NamedTuple):
    """First-order changes along a `direction` of the phases."""

    direction: Array
    turn: Array  # of ln t
    change_of_a: Array
    waves: Array
    matrix: Array


class Waves:
    """x = A⁻¹·feed for phases [sample, layer, atom]. One factorisation serves every solve.

    `matrix` is the radiated field [sample, subcarrier, output, antenna], times any `rows`. With
    those of a channel it is the paper's Eq. (2), H = Z'_RS·G_2L,1·Z'_ST, in wave form.
    `with_field` puts the field itself below those products.

    Waves are [face, node, sample, antenna, atom]. Where nothing reflects, a layer counts as one
    face: x leaves only its output, and y only its input. With no SIM, x is the feed itself.
    """

    def __init__(
        self,
        circuit: Circuit,
        phases: Array,
        tolerance: float,
        outputs: Outputs = DIFFUSE,
        rows: Array | None = None,
        with_field: bool = False,
    ) -> None:
        samples, layers, atoms = phases.shape
        nodes, _, antennas = circuit.network.feed.shape
        sides = 2 if circuit.reflects else 1
        self.phases = phases
        self._circuit = circuit
        self._tolerance = tolerance
        self._outputs = outputs
        self._rows = rows
        self._with_field = with_field
        self._faces = layers * sides
        self._by_side = layers, sides, nodes, samples, antennas, atoms
        self._transmission = circuit.transmission(phases)
        self._reciprocal = np.reciprocal(self._transmission)
        self._slope = circuit.response(phases, 1)
        self._stack: Stack | None = None
        # A single pass takes sources that stop after the first face that it meets.
        self._source_faces = self._faces if circuit.reflects else 1
        self.forward = self._solve(feed_sources(circuit.network, self._source_faces, samples))
        self.matrix = self._radiated(self.forward)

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

    def adjoint(self, sensitivity: Array) -> Adjoint:
        """y = A⁻ᵀ·(the matrix's sensitivity, carried back to the last face)."""
        sources = np.zeros((self._source_faces, *self.forward.shape[1:]), complex)
        sources[-1] = self._radiated_back(sensitivity)
        waves = self._solve(sources, backwards=True)
        return Adjoint(waves, self._pair(waves, self.forward))

    def phasors(self, adjoint: Adjoint) -> Array:
        """[sample, band, layer, atom], with q = Σ (y[a]·x[b] + y[b]·x[a])/t.

        For the sum rate, minus their imaginary part is the paper's Eq. (10), ∂R/∂φ, band by band.
        """
        return self._by_band(adjoint.paired * (-1j * self._slope) * self._reciprocal)

    def cell_sensitivities(self, adjoint: Adjoint) -> Array:
        """[sample, band, layer, atom]: q itself, which tells what any other t would gain."""
        return self._by_band(adjoint.paired * self._reciprocal)

    def tangent(self, direction: Array) -> Tangent:
        """How the forward waves change as the phases move along `direction`: one more solve.

        The direction is [sample, layer, atom], or [sample, band, layer, atom] to move each band on
        its own. It may be complex, since the waves are analytic in the phases.
        """
        if direction.ndim == 4:
            direction = direction.swapaxes(0, 1)[self._circuit.band_of_node]
        turn = self._slope * direction
        change_of_a = by_layer(turn * self._reciprocal)[:, None]
        waves = self._solve(self._perturbation(self.forward, change_of_a))
        matrix = self._radiated(waves)
        return Tangent(direction, turn, change_of_a, waves, matrix)

    def phasor_change(self, adjoint: Adjoint, tangent: Tangent, sensitivity_change: Array) -> Array:
        """The change of `phasors` along a tangent, given the sensitivity's: one more solve."""
        sources = self._perturbation(adjoint.waves, tangent.change_of_a)
        sources[-1] += self._radiated_back(sensitivity_change)
        of_waves = self._pair(self._solve(sources, backwards=True), self.forward)
        of_waves += self._pair(adjoint.waves, tangent.waves)
        curvature = self._circuit.response(self.phases, 2)
        of_cell = curvature * tangent.direction - self._slope * tangent.turn
        change = of_waves * self._slope + adjoint.paired * of_cell
        return self._by_band(-1j * self._reciprocal * change)

    def _radiated(self, waves: Array) -> Array:
        field = self._circuit.radiate(waves[-1], self._outputs)
        if self._rows is None:
            return field
        matrix = self._rows @ field
        return np.concatenate([matrix, field], axis=-2) if self._with_field else matrix

    def _radiated_back(self, sensitivity: Array) -> Array:
        """The transpose of `_radiated`."""
        grad_field = sensitivity
        if self._rows is not None:
            count = self._rows.shape[-2]
            grad_field = self._rows.swapaxes(-1, -2) @ sensitivity[:, :, :count]
            if self._with_field:
                grad_field += sensitivity[:, :, count:]
        return self._circuit.radiate_back(grad_field, self._outputs)

    def _solve(self, sources: Array, backwards: bool = False) -> Array:
        circuit = self._circuit
        if circuit.reflects:  # A is symmetric, so the direction does not matter
            if self._stack is None:
                self._stack = circuit.stack(self._transmission, self._tolerance)
            return self._stack.solve(sources)
        if not self._faces:
            return sources
        order = slice(None, None, -1 if backwards else 1)
        transmission = by_layer(self._transmission)
        return one_pass(circuit.network.crossing, transmission, sources[order], backwards)[order]

    def _perturbation(self, waves: Array, change_of_a: Array) -> Array:
        """The sources −dA·waves: the change of an atom couples each of its ports to the other."""
        if not self._faces:
            return np.zeros_like(waves)
        return (change_of_a * waves.reshape(self._by_side)[:, ::-1]).reshape(waves.shape)

    def _pair(self, adjoint: Array, forward: Array) -> Array:
        """Σ over antennas of y[a]·x[b] + y[b]·x[a], as [node, sample, layer, atom]."""
        y = adjoint[: self._faces].reshape(self._by_side)
        x = forward[: self._faces].reshape(self._by_side)
        return np.einsum("lfnsca,lfnsca->nsla", y, x[:, ::-1])

    def _by_band(self, by_node: Array) -> Array:
        """[node, sample, layer, atom] → [sample, band, layer, atom]."""
        members = self._circuit.nodes_of_band
        if len(members) < len(by_node):
            flat = members @ by_node.reshape(len(by_node), by_node[0].size)
            by_node = flat.reshape(len(members), *by_node.shape[1:])
        return by_node.swapaxes(0, 1)
