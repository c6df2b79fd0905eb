"""The paper's two layers: with both outer faces eliminated, one 2M×2M system is left."""

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.network import Network
from simband.circuit.stack.lu import RowSolver, times


class TwoLayerStack:
    """An outer face's row of A gives x_outer = Q·(x_inner/t − source), with Q = S_outer⁻¹.

    That leaves (blockdiag(Q/(t·tᵀ)) − S_gap)·x_inner = source_inner + Q·source_outer/t.
    """

    def __init__(self, network: Network, transmission: Array, tolerance: float) -> None:
        assert network.outer_inverse is not None
        self._outer_inverse = network.outer_inverse
        samples, _, atoms = transmission.shape
        undone = 1 / transmission
        self._undone = undone[:, None]
        matrices = np.empty((len(network), samples, 2 * atoms, 2 * atoms), complex)
        # The matrix is negated, so that the gap is a plain copy.
        matrices[:] = network.gap[:, None]
        for layer, face in enumerate((slice(atoms), slice(atoms, None))):
            both_ways = undone[:, layer, :, None] * undone[:, layer, None, :]
            matrices[..., face, face] -= self._outer_inverse[:, None] * both_ways
        self._negated = RowSolver(matrices)

    def solve(self, sources: Array) -> Array:
        by_column = sources.transpose(1, 2, 3, 0, 4)
        from_outside = times(by_column[..., ::3, :], self._outer_inverse)
        right_side = -by_column[..., 1:3, :] - self._undone * from_outside
        inner = self._negated.solve(right_side.reshape(*right_side.shape[:3], -1))
        inner = inner.reshape(right_side.shape)
        waves = np.empty_like(sources)
        result = waves.transpose(1, 2, 3, 0, 4)
        result[..., 1:3, :] = inner
        result[..., ::3, :] = times(self._undone * inner, self._outer_inverse) - from_outside
        return waves
