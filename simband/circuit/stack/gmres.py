"""GMRES for many small, independent problems at once. SciPy's takes one at a time."""

from collections.abc import Callable

import numpy as np

from simband.arrays import Array, adjoint, squared

_TINY = 1e-30  # single precision holds it, and its reciprocal
_NEGLIGIBLE = 1e-15  # of a source whose usual size is 1; below it, squares underflow


def fixed_point(
    operator: Callable[[Array], Array], source: Array, tolerance: float, most_steps: int
) -> Array | None:
    """x = source + operator(x) for rows [problem, n], or None if `most_steps` are too few.

    The relative residuals have an rms of at most `tolerance`.
    """
    problems = len(source)
    size = np.linalg.norm(source, axis=1, keepdims=True)
    basis = np.empty(
        (most_steps + 1, *source.shape), source.dtype
    )  # only what is reached is touched
    basis[0] = source * ((size > _NEGLIGIBLE) / np.maximum(size, _NEGLIGIBLE))
    hessenberg = np.zeros((problems, most_steps + 1, most_steps), complex)
    # The unit row that the Hessenberg matrix maps to 0. Its first entry is the residual.
    null = np.zeros((problems, most_steps + 1), complex)
    null[:, 0] = 1
    for step in range(1, most_steps + 1):
        known, image = basis[:step].swapaxes(0, 1), operator(basis[step - 1])
        shares = (known @ image.conj()[..., None]).conj()[..., 0]
        image -= (shares[:, None] @ known)[:, 0]
        parts = image.view(image.real.dtype)
        rest = np.sqrt(np.einsum("ij,ij->i", parts, parts))
        np.multiply(image, 1 / np.maximum(rest, _TINY)[:, None], out=basis[step])
        column = hessenberg[:, : step + 1, step - 1]
        column[:, :step], column[:, step] = -shares, -rest
        column[:, step - 1] += 1
        latest = (null[:, :step] * column[:, :step]).sum(axis=1)
        null *= rest[:, None]
        null[:, step] = latest
        null /= np.sqrt(squared(null).sum(axis=1, keepdims=True) + _TINY**2)
        if squared(null[:, 0]).mean() <= tolerance**2:
            q, r = np.linalg.qr(hessenberg[:, : step + 1, :step])
            weights = np.linalg.solve(r, adjoint(q[:, :1]))
            return size * (weights.swapaxes(1, 2).astype(source.dtype) @ known)[:, 0]
    return None
