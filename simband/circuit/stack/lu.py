"""LU factors for a batch of matrices, by LAPACK and in place. NumPy cannot keep factors."""

from scipy.linalg.lapack import zgetrf, zgetrs

from simband.circuit.arrays import Array


class RowSolver:
    """Solves X·K = rows for each K of `matrices` [..., n, n], which it overwrites.

    A C-ordered array is its own transpose in Fortran's order, so nothing is copied.
    """

    def __init__(self, matrices: Array) -> None:
        size = matrices.shape[-1]
        self._factors = [
            zgetrf(matrix.T, overwrite_a=True)[:2] for matrix in matrices.reshape(-1, size, size)
        ]

    def solve(self, rows: Array) -> Array:
        """`rows` is [..., row, n], and may be overwritten."""
        flat = rows.astype(complex, order="C", copy=False).reshape(-1, *rows.shape[-2:])
        for (lu, pivots), block in zip(self._factors, flat, strict=True):
            zgetrs(lu, pivots, block.T, overwrite_b=True)
        return flat.reshape(rows.shape)


def times(rows: Array, matrices: Array) -> Array:
    """rows [node, ..., n] times matrices [node, n, n], as one product for each node."""
    return (rows.reshape(len(rows), -1, rows.shape[-1]) @ matrices).reshape(rows.shape)
