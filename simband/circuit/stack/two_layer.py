"""The paper's two layers: with both outer faces eliminated, one 2M×2M system is left."""

import numpy as np

from simband.arrays import Array
from simband.circuit.network import Reflecting
from simband.circuit.stack.lu import RowSolver

_SINGLE_ROUNDING = 1e-5  # the error of single precision, with room for a stack that rings


class TwoLayerStack:
    """An outer face's row of A gives x_outer = Q·(x_inner/t − source), with Q = S_outer⁻¹.

    That leaves (blockdiag(Q/(t·tᵀ)) − S_gap)·x_inner = source_inner + Q·source_outer/t.
    At the paper's size, NumPy's loops over short or strided axes would cost as much as LAPACK.
    So arrays are repeated and not broadcast.
    """

    def __init__(self, network: Reflecting, transmission: Array, tolerance: float) -> None:
        _, samples, _, atoms = transmission.shape
        reciprocal, blocks = 1 / transmission, network.two_layers
        if (
            tolerance
            > _SINGLE_ROUNDING * network.outer_inverse_size * np.abs(reciprocal).max() ** 2
        ):
            reciprocal, blocks = (
                reciprocal.astype(np.complex64),
                network.two_layers_in_single_precision,
            )
        self._outer_inverse, inner, gap = blocks
        self._reciprocal = reciprocal[:, :, None].repeat(network.feed.shape[2], axis=2)
        both_ways = reciprocal.repeat(atoms, axis=-1)
        both_ways *= reciprocal[..., None, :].repeat(atoms, axis=-2).reshape(both_ways.shape)
        faces = inner - self._outer_inverse.reshape(-1, 1, 1, atoms * atoms) * both_ways
        faces = faces.reshape(*faces.shape[:3], atoms, atoms)
        # The matrix is negated, so that the gap is a plain copy.
        matrices = gap[:, None].repeat(samples, axis=1)
        matrices[..., :atoms, :atoms] = faces[:, :, 0]
        matrices[..., atoms:, atoms:] = faces[:, :, 1]
        self._negated = RowSolver(matrices)

    def solve(self, sources: Array) -> Array:
        reciprocal, inverse = self._reciprocal, self._outer_inverse
        by_column = sources.transpose(1, 2, 3, 0, 4)
        outer = by_column[..., ::3, :].astype(reciprocal.dtype, order="C")
        rows = len(inverse), -1, inverse.shape[-1]
        inner = (outer.reshape(rows) @ inverse).reshape(outer.shape)
        inner *= reciprocal
        inner += by_column[..., 1:3, :].astype(reciprocal.dtype, order="C")
        inner = self._negated.solve(-inner.reshape(*inner.shape[:3], -1)).reshape(inner.shape)
        waves = np.empty_like(sources)
        by_column = waves.transpose(1, 2, 3, 0, 4)
        by_column[..., 1:3, :] = inner
        by_column[..., ::3, :] = ((reciprocal * inner - outer).reshape(rows) @ inverse).reshape(
            outer.shape
        )
        return waves
