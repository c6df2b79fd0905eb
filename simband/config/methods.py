"""Methods by name: ours, and the user's own."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from simband.config.plugins.user_code import UserCode, describe_failure, find_user_code
from simband.errors import InputError, RunError, SettingError
from simband.solvers import METHOD_NAMES, METHODS
from simband.solvers.solver import Solver, recast
from simband.system import System


@dataclass(frozen=True)
class Method:
    """Small and picklable, so that it can travel to a worker in place of the class."""

    name: str
    code: UserCode | None = None

    @cached_property
    def identity(self) -> str:
        """It changes whenever the user's code does."""
        return f"{self.name}@{self.code.sha256}" if self.code else self.name

    @contextmanager
    def running(self) -> Iterator[set[str]]:
        """Around any call of the solver. Yields the files it imported that its hash misses."""
        if self.code is None:
            yield set()
            return
        with self.code.running() as namespace:
            try:
                yield namespace.unwatched
            except (InputError, RunError, MemoryError):
                raise
            except (Exception, SystemExit) as error:
                raise RunError(f"{self.name} failed: {describe_failure(error)}") from error

    def check_serves(self, like: Solver, system: System) -> None:
        with self.running():
            self.solver(like).check_serves(system)

    @property
    def solver_type(self) -> type[Solver]:
        if self.code is None:
            return METHODS[self.name]
        class_name = self.name.rpartition(":")[2]
        found = getattr(self.code.load(), class_name, None)
        if found is None:
            raise InputError(f"{self.name}: there is no class '{class_name}'; check its name")
        if not (isinstance(found, type) and issubclass(found, Solver)) or found.run is Solver.run:
            raise InputError(
                f"{self.name}: is not a solver; subclass simband.Solver, "
                "and write run(self, objective, phases)"
            )
        return found

    @property
    def label(self) -> str:
        return str(vars(self.solver_type).get("label") or self.solver_type.__name__)

    def solver(self, like: Solver) -> Solver:
        """This method, with the settings and parameters of `like`."""
        with self.running():
            try:
                return recast(like, self.solver_type)
            except TypeError as error:
                raise InputError(
                    f"{self.name}: cannot be made ({error}); use class attributes, not __init__"
                ) from None


def method_name(text: str) -> str:
    """The name in its usual spelling. No code is loaded."""
    if ":" in text:
        return text.strip()
    try:
        return METHOD_NAMES.checked("method", text.strip())
    except SettingError as error:
        own = " (your own is written file.py:ClassName)" * ("." in text)
        raise SettingError("method", f"the method {error.problem}{own}") from None


def find_method(text: str, folder: Path) -> Method:
    """A built-in name; or `package.module:Name` or `file.py:Name` in `folder`, which run code."""
    name = method_name(text)
    if name in METHODS:
        return Method(name)
    method = Method(name, find_user_code(name.rpartition(":")[0], folder))
    method.solver(Solver())
    return method
