"""Central differences in place of autograd's derivative, for a function of a few small arrays."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from simband.arrays import Array

_STEP = 1e-5  # relative, near the cube root of the rounding error
_LEAST_SIZE = 1e-2  # of the largest entry: what a smaller one counts as


def by_differences(function: Callable[..., float], *arrays: Any) -> Any:
    """`function(*arrays)`. The arrays may be traced, but the function sees plain ones."""
    return _operation()(function, *arrays)


@cache
def _operation() -> Any:
    from autograd.extend import defvjp_argnum, primitive

    def rule(position: int, _: float, arguments: Sequence[Any], named: Any) -> Any:
        function, *arrays = arguments
        slopes = _slopes(function, arrays, position - 1)
        return lambda grad_value: grad_value * slopes

    operation = primitive(lambda function, *arrays: function(*arrays))
    defvjp_argnum(operation, rule)
    return operation


def _slopes(function: Callable[..., float], arrays: list[Array], which: int) -> Array:
    """The w with d = Re Σ w∘dx, for one of the arrays."""
    values = np.array(arrays[which])
    sizes = np.abs(values)
    steps = _STEP * np.maximum(sizes, _LEAST_SIZE * (sizes.max(initial=0) or 1))

    def value_with(index: tuple[int, ...], change: Any) -> float:
        moved = values.copy()
        moved[index] += change
        return function(*arrays[:which], moved, *arrays[which + 1 :])

    slopes = np.zeros_like(values)
    for index, step in np.ndenumerate(steps):
        if np.iscomplexobj(values):
            for unit in 1, 1j:
                rise = value_with(index, unit * step) - value_with(index, -unit * step)
                slopes[index] += np.conj(unit) * rise / (2 * step)
        else:
            down = min(step, values[index])  # rates, gains and powers are never negative
            slopes[index] = (value_with(index, step) - value_with(index, -down)) / (step + down)
    return slopes
