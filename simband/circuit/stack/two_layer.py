"""The paper's two layers: with both outer faces eliminated, one 2M×2M system is left."""

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.blocks import times
from simband.circuit.network import Reflecting
from simband.circuit.stack.lu import RowSolver

_SINGLE_ROUNDING = 1e-5  # the error of single precision, with room for a stack that rings


class TwoLayerStack:
    """An outer face's row of A gives x_outer = Q·(x_inner/t − source), with Q = S_outer⁻¹.

    That leaves (blockdiag(Q/(t·tᵀ)) − S_gap)·x_inner = source_inner + Q·source_outer/t.
    """

    def __init__(self, network: Reflecting, transmission: Array, tolerance: float) -> None:
        assert network.outer_inverse is not None
        _, samples, _, atoms = transmission.shape
        undone, outer_inverse, gap = 1 / transmission, network.outer_inverse, network.gap
        if tolerance > _SINGLE_ROUNDING * network.outer_inverse_size * np.abs(undone).max() ** 2:
            undone, (outer_inverse, gap) = (
                undone.astype(np.complex64),
                network.two_layers_in_single_precision,
            )
        self._undone, self._outer_inverse = undone[:, :, None], outer_inverse
        # The matrix is negated, so that the gap is a plain copy.
        matrices = gap[:, None].repeat(samples, axis=1)
        for layer, face in enumerate((slice(atoms), slice(atoms, None))):
            both_ways = undone[..., layer, :, None] * undone[..., layer, None, :]
            matrices[..., face, face] -= outer_inverse[:, None] * both_ways
        self._negated = RowSolver(matrices)

    def solve(self, sources: Array) -> Array:
        by_column = sources.transpose(1, 2, 3, 0, 4).astype(self._undone.dtype, order="C")
        from_outside = times(by_column[..., ::3, :], self._outer_inverse)
        right_side = -by_column[..., 1:3, :] - self._undone * from_outside
        inner = self._negated.solve(right_side.reshape(*right_side.shape[:3], -1))
        by_column[..., 1:3, :] = inner = inner.reshape(right_side.shape)
        by_column[..., ::3, :] = times(self._undone * inner, self._outer_inverse) - from_outside
        return by_column.transpose(3, 0, 1, 2, 4).astype(complex, order="C")
