"""The user's code as bytes: to send it to a worker, and to notice that it has changed."""

import dis
import functools
import hashlib
import io
import marshal
import os
import random
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from simband.store.provenance import file_hash

_CACHED_FUNCTION = type(functools.cache(len))
_MODULE_NOTES = {"__file__", "__package__", "__path__"}


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle, with what users' code often has and it would send wrongly."""

    def __init__(self, file: io.BytesIO, is_own: Callable[[str], bool]) -> None:
        super().__init__(file)
        self._is_own = is_own  # by a module's name

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType) and self._is_own(thing.__name__):
            members = {name: x for name, x in vars(thing).items() if not name.startswith("__")}
            members |= {name: vars(thing)[name] for name in _MODULE_NOTES & vars(thing).keys()}
            return ModuleType, (thing.__name__,), members  # as state, since imports may be cyclic
        if isinstance(thing, CodeType):  # with its file's name, for messages
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, functools.cached_property):
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        if isinstance(thing, _CACHED_FUNCTION) and self._is_own(thing.__module__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if place := _place_in_library(thing):
            return getattr, place
        return super().reducer_override(thing)


class _GlobalsOf(NamedTuple):
    """In a pickle, it makes a module's functions share its variables."""

    module: ModuleType

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


def packed(
    thing: Any,
    homes: Mapping[str, ModuleType],
    modules: Mapping[str, ModuleType],
    is_own: Callable[[str], bool],
) -> bytes:
    """A pickle that holds the code from `homes` itself, and the whole of the `modules`."""
    file = io.BytesIO()
    packer = _Packer(file, is_own)
    packer.globals_ref.update({id(vars(each)): _GlobalsOf(each) for each in modules.values()})
    with ExitStack() as undo:
        for name in homes.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(homes[name])
            undo.callback(cloudpickle.unregister_pickle_by_value, homes[name])
        packer.dump(thing)
    return file.getvalue()


class Inventory(_Packer):
    """All that a class or function holds, or reaches by name: code, values and modules.

    It walks as a pickler does, but leaves out what differs from one process to the next. A text
    that is the name of a file or an environment variable counts with its contents.

    Attributes
    ----------
    homes : set of str
        The user's modules that define any of it.
    modules : dict of modules
        Those that it holds as a whole, or that its functions import when they run.
    late_imports : set of str
        The names of the latter.
    words : set of str
        Every name and text in it.
    passes_options : bool
        Whether it uses its `options` as a whole, and so may read any of them.
    """

    def __init__(self, is_own: Callable[[str], bool], folders: Sequence[str]) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, is_own)
        self._folders = [".", *folders]
        self.homes: set[str] = set()
        self.modules: dict[str, ModuleType] = {}
        self.late_imports: set[str] = set()
        self._outputs: set[str] = set()  # the files that it writes
        self.words: set[str] = set()
        self.passes_options = False

    def hash_of(self, thing: Any) -> str:
        self.dump(thing)
        return hashlib.sha256(self._file.getvalue()).hexdigest()

    def persistent_id(self, thing: Any) -> bytes | None:
        """What stands for a thing that is not to be walked into."""
        if isinstance(thing, str | Path):
            self.words.add(text := str(thing))
            paths = (
                os.path.join(folder, text) for folder in self._folders if text not in self._outputs
            )
            contents = [file_hash(Path(path)) for path in paths if os.path.isfile(path)]
            return ascii([text, os.environ.get(text), contents[:1]]).encode()
        if isinstance(thing, set | frozenset):
            return ascii(sorted(map(repr, thing))).encode()
        if isinstance(thing, ModuleType) and not self._is_own(thing.__name__):
            return thing.__name__.encode()
        if not isinstance(thing, type | FunctionType) or self._is_own(thing.__module__):
            return None
        # A library's closure may hold the user's code.
        if isinstance(thing, type) or not thing.__closure__ or _place_in_library(thing):
            return f"{thing.__module__}.{thing.__name__}".encode()
        return None

    def reducer_override(self, thing: Any) -> Any:
        parts: Any
        if isinstance(thing, CodeType):
            self.words.update(thing.co_names)
            parts = thing.co_code, thing.co_consts, " ".join(thing.co_names).encode()
        elif isinstance(thing, FunctionType):
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            parts = thing.__code__, thing.__defaults__, thing.__kwdefaults__, vars(thing), cells
            if self._is_own(thing.__module__):
                self.homes.add(thing.__module__)
                parts = parts, self._reached_by(thing)
        elif isinstance(thing, type):
            self.homes.add(thing.__module__)
            parts = thing.__name__, thing.__bases__, _members(thing)
        elif isinstance(thing, ModuleType):
            self.homes.add(thing.__name__)
            self.modules[thing.__name__] = thing
            parts = [_members(thing)]
        else:
            return self._reduced(thing)
        return list, (), parts  # as state, so that cycles end

    def _reduced(self, thing: Any) -> Any:
        """What cannot be pickled, such as an open file, counts by its type."""
        if (found := super().reducer_override(thing)) is not NotImplemented:
            return found
        reduce = self.dispatch_table.get(type(thing)) if not isinstance(thing, io.IOBase) else None
        try:
            return reduce(thing) if reduce else thing.__reduce_ex__(4)
        except Exception:
            return list, (), type(thing).__name__.encode()

    def _reached_by(self, function: FunctionType) -> list[Any]:
        """The globals that it reads, and the user's modules that it imports."""
        steps = list(_instructions(function.__code__))
        names = (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        reached = [function.__globals__.get(name) for name in dict.fromkeys(names)]
        imports_by_name = any(step.argval == "import_module" for step in steps)
        for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
            is_text = step.opname == "LOAD_CONST" and isinstance(step.argval, str)
            if step.opname.startswith(("LOAD_ATTR", "LOAD_FAST")) and step.argval == "options":
                is_by_name = after.opname in ("LOAD_CONST", "CONTAINS_OP") or after.argval == "get"
                self.passes_options |= not is_by_name
            if is_text and re.fullmatch(r"[wax][bt]?", str(after.argval)):  # as in open(name, "a")
                self._outputs.add(step.argval)
            if after.opname == "IMPORT_NAME":
                reached.append(self._imported(function, after.argval, step.argval, before.argval))
            elif is_text and imports_by_name:
                reached.append(self._imported(function, step.argval, None, 0))
        return reached

    def _imported(self, function: FunctionType, name: str, members: Any, level: int) -> Any:
        """What that import statement gives, if it is about the user's modules."""
        if not (level or self._is_own(name.partition(".")[0])):
            return None
        with suppress(ImportError):  # it may be optional
            module = __import__(name, function.__globals__, None, members, level)
            self.late_imports.add(module.__name__)
            return module
        return None


def _members(owner: type | ModuleType) -> dict[bytes, Any]:
    """Without Python's own notes on it."""
    return {
        name.encode(): member
        for name, member in vars(owner).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


def _place_in_library(thing: Any) -> tuple[ModuleType, str] | None:
    """For what must not be copied: the global random generators, and autograd's functions."""
    modules: list[ModuleType] = []
    if isinstance(thing, np.random.RandomState | random.Random):
        modules = [np.random.mtrand, random]
    if isinstance(thing, FunctionType) and str(thing.__module__).startswith("autograd."):
        modules = [each for name, each in list(sys.modules.items()) if name.startswith("autograd.")]
    members = ((module, name, x) for module in modules for name, x in vars(module).items())
    return next(((module, name) for module, name, x in members if x is thing), None)
