"""Differentiating the few lines that a user writes, with autograd, and naming their mistakes."""

import inspect
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from simband.errors import InputError, NoDerivative, NotFinite, RunError, users_line

_ONE_TRACE = threading.RLock()  # autograd numbers its traces in a global


@cache
def load_autograd() -> Any:
    """The module `autograd`, taught what NumPy's users write: `x.conj()`, `x.imag` and the like.

    Plain NumPy's functions, such as `numpy.linalg.inv`, then pass traced arrays on to autograd's.
    """
    import autograd
    import autograd.numpy as traced
    from autograd.numpy import numpy_vjps
    from autograd.numpy.numpy_boxes import ArrayBox

    unbroadcast = numpy_vjps.unbroadcast

    def quick_unbroadcast(target: Any, rule: Any) -> Any:
        """autograd's `unbroadcast_f`, which is a third of its time, in one sum where it can be."""
        target = np.asarray(autograd.tracer.getval(target))
        metadata = target.shape, target.ndim, target.dtype, target.dtype.kind == "c"

        def backward(derivative: Any) -> Any:
            full = rule(derivative)
            if type(full) is not np.ndarray:  # as for a second derivative
                return unbroadcast(full, metadata)
            if full.shape != target.shape:
                padded = (1,) * (full.ndim - target.ndim) + target.shape
                axes = tuple(axis for axis, size in enumerate(padded) if size == 1)
                full = full.sum(axis=axes).reshape(target.shape)
            return full if target.dtype.kind == "c" else full.real

        return backward

    def dispatch(_: Any, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        module = getattr(traced, function.__module__.rpartition(".")[2], traced)
        return getattr(module, function.__name__)(*arguments, **keywords)

    def diagonal_rule(_: Any, matrices: Any, *axes: int, **named_axes: int) -> Any:
        """autograd's own drops the imaginary part, and takes only square matrices."""
        places = np.arange(matrices.size).reshape(matrices.shape).diagonal(*axes, **named_axes)
        sources = np.full(matrices.size, -1)
        sources[places.ravel()] = np.arange(places.size)
        sources = sources.reshape(matrices.shape)
        return lambda g: traced.ravel(g)[sources] * (sources >= 0)

    autograd.extend.defvjp(traced.diagonal, diagonal_rule)
    numpy_vjps.unbroadcast_f = quick_unbroadcast
    ArrayBox.__array_function__ = dispatch
    ArrayBox.conj = ArrayBox.conjugate = traced.conj
    ArrayBox.dot = traced.dot
    ArrayBox.real = property(traced.real)
    ArrayBox.imag = property(traced.imag)
    ArrayBox.mT = property(lambda box: traced.swapaxes(box, -1, -2))
    ArrayBox.copy = ArrayBox.__pos__ = lambda box: box  # a traced array never changes
    # autograd's own rule forgets that `where` broadcasts.
    autograd.extend.defvjp(
        getattr(traced, "_original_where", traced.where),
        None,
        lambda _, mask, x, y: quick_unbroadcast(x, lambda g: traced.where(mask, g, 0)),
        lambda _, mask, x, y: quick_unbroadcast(y, lambda g: traced.where(mask, 0, g)),
    )
    return autograd


def place_of(function: Callable[..., Any], error: BaseException | None = None) -> str:
    """As "file.py:12": the last of the user's lines that led to `error`, or else the `def`."""
    place = users_line(error, getattr(inspect.unwrap(function), "__code__", None))
    return f"{place[0]}:{place[1]}" if place else repr(function)


def mistake(
    function: Callable[..., Any],
    problem: str,
    error: Exception | None = None,
    kind: type[RunError] = RunError,
) -> RunError:
    """The error to raise, as "file.py:12: Class.method" and then `problem`."""
    name = getattr(function, "__qualname__", "the function").rpartition("<locals>.")[2]
    return kind(f"{place_of(function, error)}: {name} {problem}")


@contextmanager
def running(function: Callable[..., Any], axes: str = "") -> Iterator[None]:
    """Turn an exception of the user's `function`, on plain arrays, into one line.

    If it is about shapes, the line ends with `axes`, which tells those of the arguments.
    """
    try:
        yield
    except (RunError, MemoryError):
        raise
    except Exception as error:
        hint = f"; {axes}" if axes and re.search("shape|dimension|axis", str(error)) else ""
        raise mistake(function, f"failed: {_summary(error)}{hint}", error) from error


@contextmanager
def tracing(function: Callable[..., Any]) -> Iterator[Any]:
    """Give `autograd`, and name the line of `function` that it cannot differentiate.

    Run the function on plain arrays first, so that any other mistake has shown by now.
    """
    try:
        with _ONE_TRACE:
            yield load_autograd()
    except (RunError, MemoryError):
        raise
    except Exception as error:
        problem = f"cannot be differentiated: {_remedy(error)}"
        raise mistake(function, problem, error, NoDerivative) from error


def not_finite(function: Callable[..., Any], call: Callable[[], Any], what: str) -> RunError:
    """The error for a result that is not finite. `call` repeats it, to find the line."""
    try:
        with np.errstate(invalid="raise", divide="raise", over="raise"):
            call()
    except FloatingPointError as error:
        fix = "keep divisors and the arguments of roots and logarithms above 0, as with + 1e-30"
        return mistake(function, f"gave NaN or infinity {what} ({error}); {fix}", error, NotFinite)
    return mistake(function, f"gave NaN or infinity {what}; return finite numbers", kind=NotFinite)


def _remedy(error: Exception) -> str:
    text = _summary(error)
    if "item assignment" in text or "setting an array element" in text:
        return "it assigns to an array, as in x[i] = ...; build the array with np.where or np.stack"
    if "__array_ufunc__" in text and "out=" in str(error):
        return "it changes an array in place; write x = x + y in place of x += y"
    if "real number" in text and "ArrayBox" in text:
        return "it makes a Python number, as float() and math do; use NumPy's functions"
    return f"{text[:150]}; write it with other functions of autograd.numpy"


def _summary(error: Exception) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
