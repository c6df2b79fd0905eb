"""A minimum's derivative, shared among the entries that are nearly lowest. Likewise a maximum's.

The true derivative serves the worst entry alone, so a search zigzags between the entries. The
shares here are a softmax, which is the gradient of the log-sum-exp (Nesterov, 2005). The value
itself stays the true one.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from simband.arrays import TINY, Array
from simband.autodiff import with_rules


def soft_extremes(smoothing: float) -> AbstractContextManager[None]:
    """Within the block, entries share if they differ by about `smoothing` of their size."""
    if not smoothing:
        return nullcontext()
    import autograd.numpy as traced

    of_array = (traced.min, traced.amin, traced.max, traced.amax)
    rules = dict.fromkeys(of_array, partial(_reduction_rule, smoothing))
    rules |= dict.fromkeys((traced.minimum, traced.maximum), partial(_pair_rule, smoothing))
    return with_rules(rules)


def _shares(entries: Array, extreme: Array, axis: Any, smoothing: float) -> Array:
    """Entries of one sign are compared by their ratios, so that a starved user counts the most."""
    sizes = np.abs(entries) + TINY
    by_ratio = np.abs(np.log(sizes) - np.log(np.abs(extreme) + TINY))
    by_difference = np.abs(entries - extreme) / sizes.mean(axis, keepdims=True)
    has_one_sign = (entries > 0).all(axis, keepdims=True) | (entries < 0).all(axis, keepdims=True)
    return softmax(-np.where(has_one_sign, by_ratio, by_difference) / smoothing, axis)


def _reduction_rule(
    smoothing: float, usual: Any, traced: Any, extreme: Any, given: Any, named: Any
) -> Any:
    entries = given[0]
    axis = given[1] if len(given) > 1 else named.get("axis")
    if np.iscomplexobj(entries) or not np.isfinite(entries).all():
        return usual(traced, extreme, given, named)
    kept = np.sum(entries, axis, keepdims=True).shape
    shares = _shares(entries, np.reshape(extreme, kept), axis, smoothing)
    return lambda grad_out: (np.reshape(grad_out, kept) * shares,)


def _pair_rule(
    smoothing: float, usual: Any, traced: Any, extreme: Any, given: Any, named: Any
) -> Any:
    """A cut-off at a constant, as in `maximum(x, 0)`, is no choice between entries, and stays."""
    from autograd.numpy.numpy_vjps import unbroadcast_f

    entries = np.array(np.broadcast_arrays(*given))
    if len(traced) < 2 or np.iscomplexobj(entries) or not np.isfinite(entries).all():
        return usual(traced, extreme, given, named)
    shares = _shares(entries, extreme, 0, smoothing)
    rules = [unbroadcast_f(x, partial(np.multiply, s)) for x, s in zip(given, shares, strict=True)]
    return lambda grad_out: tuple(rule(grad_out) for rule in rules)
