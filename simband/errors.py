"""The two ways in which simband fails, and the way it warns."""

import contextlib
import difflib
import inspect
import os
import sysconfig
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import CodeType

_OURS_AND_PYTHONS = (Path(__file__).parent, Path(sysconfig.get_path("stdlib")))
# The warnings so far, and whether new ones are shown at once.
_RECORD: ContextVar[tuple[list[str], bool] | None] = ContextVar("warnings", default=None)


class InputError(ValueError):
    """A value or a file that cannot be used. The message names the cause and the fix.

    Examples
    --------
    >>> try:
    ...     simband.System(model="cascad")
    ... except simband.InputError as error:
    ...     print(error)
    system.model: 'cascad' is unknown; did you mean 'cascade'?
    """


class SettingError(InputError):
    """An unusable setting. It keeps its keys, so that a reader of files can add file and line."""

    def __init__(self, key: str, problem: str, related: tuple[str, ...] = ()) -> None:
        super().__init__(key, problem, related)
        self.key = key
        self.problem = problem
        self.related = related

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class WrongType(InputError, TypeError):
    """A Python caller passed the wrong kind of object."""


class RunError(RuntimeError):
    """The input was usable, but the run could not finish, as when a solver returns NaN.

    Examples
    --------
    >>> class Broken(simband.Solver):
    ...     def run(self, objective, phases):
    ...         return phases * np.nan
    >>> system = simband.System(rows=2, columns=2)
    >>> try:
    ...     simband.solve(system, Broken(), simband.draw_channels(system, 1))
    ... except simband.RunError as error:
    ...     print(error)
    Broken.run returned NaN or infinite phases
    """


class NotFinite(RunError):
    """A solver's step gave NaN or infinity. Training goes on without the parameters that did it."""


class NoDerivative(RunError):
    """The user's code runs, but autograd cannot differentiate it correctly."""


class SimbandWarning(UserWarning):
    """The run goes on, but the user should know this."""


def warn(*messages: str) -> None:
    record, is_shown = _RECORD.get() or ([], True)
    for message in messages:
        if message not in record:
            record.append(message)
            if is_shown:
                warnings.warn(message, SimbandWarning, stacklevel=_depth_of_caller())


@contextlib.contextmanager
def recorded_warnings(*, are_shown: bool) -> Iterator[list[str]]:
    """Yields the list of this thread's warnings from here on. None of them comes twice."""
    record: list[str] = []
    token = _RECORD.set((record, are_shown))
    try:
        yield record
    finally:
        _RECORD.reset(token)


def each_warning_once() -> contextlib.AbstractContextManager[object]:
    """For a call from Python that works through many batches."""
    return contextlib.nullcontext() if _RECORD.get() else recorded_warnings(are_shown=True)


def _depth_of_caller() -> int:
    """So that a warning points at the user's line, and not at one of ours."""
    frame = inspect.currentframe()
    depth = 0
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "simband":
        frame = frame.f_back
        depth += 1
    return depth


def suggestion(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown name: the nearest known one, or else all of them."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.55)
    if nearest:
        return f"did you mean '{by_lower_case[nearest[0]]}'?"
    return f"use one of: {', '.join(by_lower_case.values())}"


def choices(word: str, known: Collection[str]) -> str:
    """As `suggestion`, but it always lists them all."""
    fix = suggestion(word, known)
    return f"{fix} There are: {', '.join(known)}" if fix.endswith("?") else fix


def told_apart(value: float, *limits: float, digits: int = 3) -> str:
    """`value` with as many digits as it takes not to look like one of the limits it breaks."""
    while digits < 17 and any(f"{value:.{digits}g}" == f"{limit:.{digits}g}" for limit in limits):
        digits += 1
    return f"{value:.{digits}g}"


def check_type(name: str, value: object, wanted: type, fix: str) -> None:
    if not isinstance(value, wanted):
        found = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise WrongType(f"'{name}' must be a simband.{wanted.__name__}, not {found}; {fix}")


def is_library(path: str) -> bool:
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)
    return is_installed or any(map(Path(path).is_relative_to, _OURS_AND_PYTHONS))


def users_line(error: BaseException | None, code: CodeType | None = None) -> tuple[str, int] | None:
    """The file and the number of the last of the user's lines that led to an error.

    The function with this `code` is the user's wherever it lies, and stands in for no such line.
    """
    places = [(code.co_filename, code.co_firstlineno)] if code else []
    for frame, line in traceback.walk_tb(error.__traceback__ if error else None):
        file = frame.f_code.co_filename
        # Compiled and generated code has no real path to go by.
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        is_known = package in ("numpy", "scipy", "simband") or file.startswith("<frozen")
        if frame.f_code is code or not (is_known or is_library(file)):
            places.append((file, line))
    return (places[-1][0].removeprefix(os.getcwd() + os.sep), places[-1][1]) if places else None
