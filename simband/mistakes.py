"""Naming a mistake in the code that a user writes: in one line, with its place."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from simband.errors import InputError, NotFinite, RunError, users_line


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
        raise mistake(function, f"failed: {summary_of(error)}{hint}", error) from error


def not_finite(function: Callable[..., Any], call: Callable[[], Any], what: str) -> RunError:
    """The error for a result that is not finite. `call` repeats it, to find the line."""
    try:
        with np.errstate(invalid="raise", divide="raise", over="raise"):
            call()
    except FloatingPointError as error:
        fix = "keep divisors and the arguments of roots and logarithms above 0, as with + 1e-30"
        return mistake(function, f"gave NaN or infinity {what} ({error}); {fix}", error, NotFinite)
    return mistake(function, f"gave NaN or infinity {what}; return finite numbers", kind=NotFinite)


def summary_of(error: Exception) -> str:
    """Its type and its message, in one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
