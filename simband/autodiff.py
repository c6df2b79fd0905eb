"""Differentiating the few lines that a user writes, with autograd, and checking what it gives."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.errors import NoDerivative, RunError
from simband.mistakes import mistake, summary_of

Outputs = Callable[..., Sequence[Any]]  # a function of arrays that returns several arrays
_ONE_TRACE = threading.RLock()  # autograd numbers its traces in a global
_STEPS = (1e-6, 1e-4)  # of the differences, relative. A derivative is wrong if it fails at both
_TOLERANCE = 1e-3
_ROUNDING = 100 * np.finfo(float).eps


@contextmanager
def tracing(function: Callable[..., Any]) -> Iterator[Any]:
    """Give `autograd`, and name the line of the user's `function` that it cannot differentiate.

    Within the block, traced arrays also know `x.conj()`, `x.imag` and plain NumPy's functions.
    Afterwards autograd is as it was. Run the function on plain arrays first, so that any other
    mistake has shown by now.
    """
    import autograd
    from autograd.core import primitive_vjps
    from autograd.numpy.numpy_boxes import ArrayBox

    try:
        with _ONE_TRACE, ExitStack() as undo:
            if not hasattr(ArrayBox, "is_extended"):
                for name, member in _array_members().items():
                    _replace_member(ArrayBox, name, member, undo)
                for primitive, rules in _mended_rules().items():
                    undo.callback(primitive_vjps.__setitem__, primitive, primitive_vjps[primitive])
                    autograd.extend.defvjp(primitive, *rules)
            yield autograd
    except (RunError, MemoryError):
        raise
    except Exception as error:
        problem = f"cannot be differentiated: {_cause(error)}"
        raise mistake(function, problem, error, NoDerivative) from error


@contextmanager
def with_rules(rules: Mapping[Any, Callable[..., Any]]) -> Iterator[None]:
    """Within the block, these operations have other rules, each of which is given the usual one."""
    from autograd.core import primitive_vjps
    from autograd.extend import defvjp_argnums

    with _ONE_TRACE, ExitStack() as undo:
        for primitive, rule in rules.items():
            usual = primitive_vjps[primitive]
            undo.callback(defvjp_argnums, primitive, usual)
            defvjp_argnums(primitive, partial(rule, usual))
        yield


def pullback(function: Outputs, arguments: Sequence[Any]) -> tuple[Any, Sequence[Any]]:
    """Within `tracing`: a function from derivatives by the outputs to those by the arguments.

    It also returns the outputs. A derivative g by a complex x stands for Re Σ g·dx.
    """
    import autograd

    def traced(given: Any) -> Any:
        # One output is always traced, which spares a constant function autograd's warning.
        return autograd.builtins.tuple([*function(*given), given[0]])

    backward, outputs = autograd.make_vjp(traced)(tuple(arguments))
    return lambda grad_out: backward((*grad_out, np.zeros_like(arguments[0]))), outputs[:-1]


def check_derivative(
    source: Callable[..., Any], function: Outputs, arguments: Sequence[Any]
) -> None:
    """Raise `NoDerivative` if autograd and finite differences disagree about a `function`.

    Some of autograd's rules are wrong, and no list of them would be complete. `source` is the
    user's code, which the function calls.
    """
    with np.errstate(all="ignore"), tracing(source):
        if not _agrees(function, arguments):
            with _each_operation_checked():
                pullback(function, arguments)
            raise _WrongDerivative("autograd's derivative differs from finite differences")


def plain(value: Any) -> Any:
    """The array behind a traced one."""
    from autograd.extend import notrace_primitive

    return notrace_primitive(lambda array: array)(value)


def is_real_or_complex(value: Any) -> bool:
    """Whether it is a number or an array that can have a derivative."""
    is_numeric = isinstance(value, np.ndarray | np.number | float | complex)
    return is_numeric and np.result_type(value).kind in "fc"


class _WrongDerivative(Exception):
    pass


def _agrees(function: Outputs, arguments: Sequence[Any]) -> bool:
    """Along a random change of each argument in turn, for a random sum of the outputs."""
    generator = np.random.default_rng(0)
    backward, outputs = pullback(function, arguments)
    pairs = zip(function(*map(np.copy, arguments)), outputs, strict=True)
    if not all(np.allclose(*pair, rtol=1e-6, atol=1e-9, equal_nan=True) for pair in pairs):
        raise _WrongDerivative("it gives another value while autograd traces it")
    weights = [_noise_like(output, generator) for output in outputs]
    slopes = backward(weights)
    size = sum(np.sum(np.abs(w * output)) for w, output in zip(weights, outputs, strict=True))

    def difference(index: int, direction: Array, step: float) -> float:
        moved = [np.copy(each) for each in arguments]
        moved[index] = moved[index] + step * direction
        parts = zip(weights, function(*moved), outputs, strict=True)
        return float(sum(np.sum(w * (new - old)).real for w, new, old in parts) / step)

    def differs(index: int, step: float) -> bool:
        direction = arguments[index] * _noise_like(arguments[index], generator)
        ahead, behind = (difference(index, direction, each) for each in (step, -step))
        central = (ahead + behind) / 2
        # At a kink or a jump the two sides differ, and any slope between them is right.
        allowed = _TOLERANCE * abs(central) + 2 * abs(ahead - behind) + _ROUNDING * size / step
        return bool(abs(np.sum(slopes[index] * direction).real - central) > allowed)

    return not any(all(differs(index, step) for step in _STEPS) for index in range(len(arguments)))


def _noise_like(values: Any, generator: np.random.Generator) -> Array:
    real, imaginary = generator.standard_normal((2, *np.shape(values)))
    return real + 1j * imaginary if np.iscomplexobj(values) else real


@contextmanager
def _each_operation_checked() -> Iterator[None]:
    """An operation with a wrong rule then raises an error, whose traceback has the user's line."""
    from autograd.extend import VJPNode

    record = VJPNode.__init__

    def checked(node: Any, value: Any, operation: Any, given: Any, named: Any, *rest: Any) -> None:
        record(node, value, operation, given, named, *rest)
        traced = rest[0]  # the positions of the traced arguments

        def alone(*arrays: Any) -> list[Any]:
            moved = dict(enumerate(given)) | dict(zip(traced, arrays, strict=True))
            return [operation(*moved.values(), **named)]

        is_right = True
        with ExitStack() as undo, suppress(TypeError, ValueError, np.linalg.LinAlgError):
            _replace_member(VJPNode, "__init__", record, undo)
            if all(map(is_real_or_complex, [value, *(given[index] for index in traced)])):
                is_right = _agrees(alone, [given[index] for index in traced])
        if not is_right:
            raise _WrongDerivative(f"autograd's derivative of {operation.__name__} is wrong here")

    with ExitStack() as undo:
        _replace_member(VJPNode, "__init__", checked, undo)
        yield


def _replace_member(owner: type, name: str, member: Any, undo: ExitStack) -> None:
    if name in vars(owner):
        undo.callback(setattr, owner, name, vars(owner)[name])
    else:
        undo.callback(delattr, owner, name)
    setattr(owner, name, member)


@cache
def _array_members() -> dict[str, Any]:
    """What NumPy's users write, and autograd's arrays lack."""
    import autograd.numpy as traced

    def dispatch(_: Any, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        module = getattr(traced, function.__module__.rpartition(".")[2], traced)
        return getattr(module, function.__name__)(*arguments, **keywords)

    return {
        "is_extended": True,
        "__array_function__": dispatch,
        "__pos__": lambda array: array,
        "copy": lambda array: array,  # a traced array never changes
        "conj": traced.conj,
        "conjugate": traced.conj,
        "dot": traced.dot,
        "real": property(traced.real),
        "imag": property(traced.imag),
        "mT": property(lambda array: traced.swapaxes(array, -1, -2)),
    }


@cache
def _mended_rules() -> dict[Any, list[Any]]:
    """For three functions that are too common to be left to finite differences."""
    import autograd.numpy as traced
    from autograd.numpy.linalg import norm_vjp
    from autograd.numpy.numpy_vjps import unbroadcast_f

    def diagonal_rule(_: Any, matrices: Any, *axes: int, **named_axes: int) -> Any:
        """autograd's own drops the imaginary part, and takes only square matrices."""
        places = np.arange(matrices.size).reshape(matrices.shape).diagonal(*axes, **named_axes)
        sources = np.full(matrices.size, -1)
        sources[places.ravel()] = np.arange(places.size)
        sources = sources.reshape(matrices.shape)
        return lambda g: traced.ravel(g)[sources] * (sources >= 0)

    def norm_rule(
        norms: Any, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False
    ) -> Any:
        """autograd's own ignores `keepdims`."""
        if not keepdims:
            return norm_vjp(norms, x, ord, axis)
        rule = norm_vjp(traced.squeeze(norms, axis), x, ord, axis)
        return lambda g: rule(traced.squeeze(g, axis))

    return {
        traced.diagonal: [diagonal_rule],
        getattr(traced.linalg, "_primitive_norm", traced.linalg.norm): [norm_rule],
        # autograd's own rule forgets that `where` broadcasts.
        getattr(traced, "_original_where", traced.where): [
            None,
            lambda _, mask, x, y: unbroadcast_f(x, lambda g: traced.where(mask, g, 0)),
            lambda _, mask, x, y: unbroadcast_f(y, lambda g: traced.where(mask, 0, g)),
        ],
    }


def _cause(error: Exception) -> str:
    text = summary_of(error)
    if isinstance(error, _WrongDerivative):
        return str(error)
    if "item assignment" in text or "setting an array element" in text:
        return "it fills a plain array, where autograd's np.where or np.stack has a derivative"
    if "__array_ufunc__" in text and "out=" in str(error):
        return "it changes an array in place, where x = x + y would have a derivative"
    if "real number" in text and "ArrayBox" in text:
        return "it makes a Python number, as float() and math do"
    if isinstance(error, RecursionError | KeyError):
        return "autograd has no rule for this function, or for one of its arguments"
    return text[:150]
