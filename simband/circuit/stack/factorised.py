"""Solving a stack by LU factors: layer by layer for any stack, and at once for two layers."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import cgetrf, cgetrs, zgetrf, zgetrs

from simband.arrays import Array, transposed
from simband.circuit.blocks import times
from simband.circuit.network import Reflecting

_LAPACK = {"F": (cgetrf, cgetrs), "D": (zgetrf, zgetrs)}  # by NumPy's letter for the precision
_SINGLE_ROUNDING = 1e-5  # the error of single precision, with room for a stack that rings


class RowSolver:
    """Solves X·K = rows for each K of `matrices` [..., n, n], which it overwrites by LU factors.

    NumPy cannot keep factors, so this calls LAPACK. A C-ordered array is its own transpose in
    Fortran's order, so nothing is copied.
    """

    def __init__(self, matrices: Array) -> None:
        self._type = matrices.dtype
        factorise, self._solve = _LAPACK[matrices.dtype.char]
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        self._factors = [factorise(matrix.T, True) for matrix in flat]

    def solve(self, rows: Array) -> Array:
        """`rows` is [..., row, n], and may be overwritten."""
        rows = np.ascontiguousarray(rows, self._type)
        columns = rows.reshape(-1, *rows.shape[-2:]).swapaxes(1, 2)
        for index, (lu, pivots, _) in enumerate(self._factors):
            self._solve(lu, pivots, columns[index], 0, True)
        return rows


class _Layer(NamedTuple):
    transmission: Array  # t [node, sample, 1, atom]
    behind: Array  # W = t·R·t, the reflection of this layer and all before it, seen at its output
    ahead: Array  # S, the reflection that its output face meets
    ringing: RowSolver  # I − W·S, which sums the bounces between the two
    returned: Array | None  # what its output receives, for a wave that leaves the next input face


class LayeredStack:
    """Carries the reflection R of all earlier layers forward, and substitutes back.

    It inverts no scattering block, so a matched face does no harm. Waves are row vectors.
    """

    def __init__(self, network: Reflecting, transmission: Array, tolerance: float) -> None:
        self._crossing = network.crossing
        self._layers: list[_Layer] = []
        _, samples, layers, atoms = transmission.shape
        reflection = network.outer_reflection[:, None]
        for index in range(layers):
            is_last = index == layers - 1
            t = transmission[:, :, index, None, :]
            behind = reflection * (t * transposed(t))
            ahead = network.outer_reflection if is_last else network.output_reflection
            loop = times(behind, -ahead)
            loop.reshape(-1, atoms * atoms)[:, :: atoms + 1] += 1
            ringing = RowSolver(loop)
            returned = None
            if not is_last:
                returned = ringing.solve(np.repeat(network.crossing[:, None], samples, axis=1))
                reflection = times(returned @ behind, transposed(network.crossing))
                reflection += network.input_reflection[:, None]
            self._layers.append(_Layer(t, behind, ahead, ringing, returned))

    def solve(self, sources: Array) -> Array:
        # Forward: the waves in each layer if nothing came back from the next one.
        provisional = []
        arriving = sources[0]
        for index, layer in enumerate(self._layers):
            passed = layer.transmission * arriving
            received = layer.ringing.solve(sources[2 * index + 1] + times(passed, layer.ahead))
            provisional.append((passed, received))
            if layer.returned is not None:
                leaving = passed + received @ layer.behind
                arriving = sources[2 * index + 2] + times(leaving, transposed(self._crossing))

        waves = np.empty_like(sources)
        for index in reversed(range(len(self._layers))):
            layer = self._layers[index]
            passed, received = provisional[index]
            if layer.returned is not None:
                received += waves[2 * index + 2] @ layer.returned
            waves[2 * index] = layer.transmission * received
            waves[2 * index + 1] = passed + received @ layer.behind
        return waves


class TwoLayerStack:
    """An outer face's row of A gives x_outer = Q·(x_inner/t − source), with Q = S_outer⁻¹.

    That leaves (blockdiag(Q/(t·tᵀ)) − S_gap)·x_inner = source_inner + Q·source_outer/t.
    At the paper's size, NumPy's loops over short or strided axes would cost as much as LAPACK.
    So arrays are repeated and not broadcast.
    """

    def __init__(self, network: Reflecting, transmission: Array, tolerance: float) -> None:
        _, samples, _, atoms = transmission.shape
        reciprocal = 1 / transmission
        inverse, gap = network.outer_inverse, network.gap
        rounding = _SINGLE_ROUNDING * network.outer_inverse_size * np.abs(reciprocal).max() ** 2
        if tolerance > rounding:
            reciprocal = reciprocal.astype(np.complex64)
            inverse, gap = network.two_layers_in_single_precision
        assert inverse is not None
        self._inverse = inverse
        self._reciprocal = reciprocal[:, :, None].repeat(network.feed.shape[2], axis=2)
        both_ways = reciprocal.repeat(atoms, axis=-1)
        both_ways *= reciprocal[..., None, :].repeat(atoms, axis=-2).reshape(both_ways.shape)
        faces = inverse.reshape(-1, 1, 1, atoms * atoms) * both_ways
        faces = faces.reshape(*faces.shape[:3], atoms, atoms)
        # The matrix is negated, so that the gap is a plain copy.
        matrices = gap[:, None].repeat(samples, axis=1)
        matrices[..., :atoms, :atoms] -= faces[:, :, 0]
        matrices[..., atoms:, atoms:] -= faces[:, :, 1]
        self._negated = RowSolver(matrices)

    def solve(self, sources: Array) -> Array:
        inverse = self._inverse
        by_column = sources.transpose(1, 2, 3, 0, 4)
        outer = by_column[..., ::3, :].astype(inverse.dtype, order="C")
        shape = outer.shape
        rows = shape[0], -1, shape[-1]
        inner = (outer.reshape(rows) @ inverse).reshape(shape)
        inner *= self._reciprocal
        inner += by_column[..., 1:3, :].astype(inverse.dtype, order="C")
        inner = self._negated.solve(-inner.reshape(*shape[:3], -1)).reshape(shape)
        outer = (self._reciprocal * inner - outer).reshape(rows) @ inverse
        waves = np.empty(sources.shape, complex)
        by_column = waves.transpose(1, 2, 3, 0, 4)
        by_column[..., 1:3, :] = inner
        by_column[..., ::3, :] = outer.reshape(shape)
        return waves
