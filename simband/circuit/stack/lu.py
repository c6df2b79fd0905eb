"""LU factors for a batch of matrices, by LAPACK and in place. NumPy cannot keep factors."""

import numpy as np
from scipy.linalg.lapack import cgetrf, cgetrs, zgetrf, zgetrs

from simband.arrays import Array


class RowSolver:
    """Solves X·K = rows for each K of `matrices` [..., n, n], which it overwrites.

    A C-ordered array is its own transpose in Fortran's order, so nothing is copied.
    """

    def __init__(self, matrices: Array) -> None:
        size, self._type = matrices.shape[-1], matrices.dtype
        factorise, self._solve = (
            (cgetrf, cgetrs) if self._type == np.complex64 else (zgetrf, zgetrs)
        )
        self._factors = [
            factorise(matrix.T, True)[:2] for matrix in matrices.reshape(-1, size, size)
        ]

    def solve(self, rows: Array) -> Array:
        """`rows` is [..., row, n], and may be overwritten."""
        flat = rows.astype(self._type, order="C", copy=False).reshape(-1, *rows.shape[-2:])
        for (lu, pivots), block in zip(self._factors, flat, strict=True):
            self._solve(lu, pivots, block.T, 0, True)
        return flat.reshape(rows.shape)
