"""The one loader of what a user brings: solvers, goals, precoders and measures."""

import contextlib
import inspect
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, ClassVar, NoReturn, TypeVar

from simband.config.tree import Node
from simband.config.user_code import UserCode, code_of, describe_failure, imported, load_code
from simband.errors import InputError, RunError, SettingError
from simband.goals.goal import Goal
from simband.precoding.precoder import Precoder
from simband.solvers import METHOD_NAMES, METHODS
from simband.solvers.solver import Solver

Kind = TypeVar("Kind", bound="Plugin")


@dataclass(frozen=True)
class Plugin:
    """A name, and unless that is one of ours, the user's code."""

    name: str  # as `file.py:Name` or `package.module:Name`
    code: UserCode | None = None

    noun: ClassVar[str] = "class"

    @classmethod
    def named(cls: type[Kind], name: str, folder: Path) -> Kind:
        """`file.py:Name` in `folder`, or `package.module:Name`. This runs that code."""
        where, colon, short_name = name.rpartition(":")
        if not colon:
            raise InputError(f"'{name}' names no {cls.noun}; write it as file.py:Name")
        plugin = cls(name, load_code(where, short_name, folder))
        plugin.load()
        return plugin

    @classmethod
    def of(cls: type[Kind], node: Node) -> Kind:
        """A class, function or goal from Python, as it is now."""
        if ours := [name for name, solver in METHODS.items() if solver is node.given]:
            return cls(ours[0])
        home = definition_of(node.given).__module__
        plugin = cls(f"{home}:{node.value}", code_of(node.given, home, str(node.value)))
        plugin.load()
        return plugin

    @property
    def short_name(self) -> str:
        return self.name.rpartition(":")[2]

    @property
    def identity(self) -> str:
        """It changes whenever the user's code does."""
        return f"{self.name}@{self.code.identity}" if self.code else self.name

    @property
    def is_own(self) -> bool:
        return self.code is not None

    def definition(self) -> Any:
        if (found := self.code and self.code.loaded.definition) is None:
            self.refuse(f"there is no {self.noun} '{self.short_name}'; check its name")
        return found

    def load(self) -> Any:
        """The user's own object. `InputError` is raised if it is of the wrong kind."""
        raise NotImplementedError

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.name}: {problem}") from None

    def made(self, kind: type, **arguments: Any) -> Any:
        try:
            return kind(**arguments)
        except TypeError as error:
            self.refuse(f"cannot be made ({error}); use class attributes, not __init__")


class Method(Plugin):
    """A solver's class. One of ours needs only its name."""

    def load(self) -> type[Solver]:
        if not self.is_own:
            return METHODS[self.name]
        found = self.definition()
        if isinstance(found, Solver):
            self.refuse("is an instance; give the class, and its settings under 'solver'")
        if not (isinstance(found, type) and issubclass(found, Solver)) or found.run is Solver.run:
            self.refuse(
                "is not a solver; subclass simband.Solver, and write run(self, objective, phases)"
            )
        return found

    @property
    def label(self) -> str:
        return str(vars(self.load()).get("label") or self.load().__name__)


class OwnChoice(Plugin):
    """An object that stands for a name in a key of `solver`."""

    key: ClassVar[str]
    base: ClassVar[type]
    methods: ClassVar[tuple[str, ...]]  # of which its class must have one
    usage: ClassVar[str]

    def load(self) -> Any:
        found = self.definition()
        kind = definition_of(found)
        is_subclass = isinstance(kind, type) and issubclass(kind, self.base)
        name = self.base.__name__
        if not is_subclass or all(getattr(kind, x) is getattr(self.base, x) for x in self.methods):
            fix = "write" if is_subclass else f"subclass simband.{name}, and write"
            self.refuse(f"is not a {name.lower()}; {fix} {self.usage}")
        return found if isinstance(found, self.base) else _instance_of(self, kind)


class OwnGoal(OwnChoice):
    key = "goal"
    base = Goal
    methods = "value", "values"
    usage = "value(self, outcome)"


class OwnPrecoder(OwnChoice):
    key = "precoding"
    base = Precoder
    methods = ("design",)
    usage = "design(self, channel, power, last)"


@lru_cache(maxsize=64)
def _instance_of(plugin: OwnChoice, kind: type) -> Any:
    """One instance for all jobs, which messages call by the name that was typed."""
    members = {"name": plugin.name, "__module__": kind.__module__}
    return plugin.made(type(kind.__name__, (kind,), members))


class OwnMeasure(Plugin):
    noun = "function"

    def load(self) -> Any:
        found = self.definition()
        try:
            parameters = inspect.signature(found).parameters
            inspect.signature(found).bind(
                0, 0, 0, **dict.fromkeys({"rng", "options"} & parameters.keys())
            )
        except (TypeError, ValueError):
            self.refuse(
                "is not a measure; write a function of (system, channels, solution), "
                "with the further parameters rng and options if it needs them"
            )
        return found

    @property
    def label(self) -> str:
        measure = self.load()
        if isinstance(measure, partial) and "__doc__" not in vars(measure):
            measure = measure.func
        return (inspect.getdoc(measure) or self.short_name).splitlines()[0].strip()


def definition_of(given: Any) -> Any:
    """A class or a function itself, the function in a `partial`, or an instance's class."""
    if isinstance(given, partial):
        return definition_of(given.func)
    return given if inspect.isclass(given) or inspect.isfunction(given) else type(given)


@contextlib.contextmanager
def running(*plugins: Plugin) -> Iterator[None]:
    """Around any call of these plugins' code, so that a failure of it becomes one line."""
    own = [plugin for plugin in plugins if plugin.is_own]
    codes = {plugin.name: plugin.code for plugin in own if plugin.code}
    with imported(codes) if codes else contextlib.nullcontext():
        try:
            yield
        except (InputError, RunError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            if not own:
                raise
            raise RunError(f"{_culprit(own, error)} failed: {describe_failure(error)}") from error


def _culprit(plugins: list[Plugin], error: BaseException) -> str:
    """The plugin that was called last. A solver calls its goal, and never the other way round."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for frame in reversed(frames):
        called = frame.f_code.co_name, type(frame.f_locals.get("self")).__name__
        for plugin in plugins:
            if plugin.short_name in called:
                return plugin.name
    return plugins[0].name


def method_name(text: str) -> str:
    """The name in its usual spelling. No code is loaded."""
    if ":" in text:
        return text.strip()
    try:
        return METHOD_NAMES.checked("method", text.strip())
    except SettingError as error:
        own = " (your own is written file.py:ClassName)" if "." in text else ""
        raise SettingError("method", f"the method {error.problem}{own}") from None
