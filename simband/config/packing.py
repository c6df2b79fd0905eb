"""The user's code as bytes: to send it to a worker, and to notice that it has changed."""

import dis
import functools
import hashlib
import importlib
import io
import itertools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from simband.store.provenance import file_hash

_CACHED_FUNCTION = type(functools.cache(len))


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle, with what a user's file often has and it would send wrongly."""

    def __init__(self, file: io.BytesIO, is_own: Callable[[str], bool]) -> None:
        super().__init__(file)
        self._is_own = is_own  # by a module's name

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType) and self._is_own(thing.__name__):
            members = {name: x for name, x in vars(thing).items() if name != "__builtins__"}
            return ModuleType, (thing.__name__,), members  # as state, since imports may be cyclic
        if isinstance(thing, functools.cached_property):
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        if isinstance(thing, _CACHED_FUNCTION) and self._is_own(thing.__module__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, FunctionType) and (place := _place_in_autograd(thing)):
            return getattr, place  # a copy would have no derivative
        return super().reducer_override(thing)


def packed(thing: Any, homes: Sequence[ModuleType], is_own: Callable[[str], bool]) -> bytes:
    """A pickle that holds the code of the modules `homes` itself, and not only their names."""
    file = io.BytesIO()
    with ExitStack() as undo:
        for module in homes:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        _Packer(file, is_own).dump(thing)
    return file.getvalue()


class Inventory(_Packer):
    """All that a class or function holds, or reaches by name: code, values and modules.

    It walks as a pickler does, but leaves out what differs from one process to the next. A text
    that names a file or an environment variable counts with what that holds.

    Attributes
    ----------
    homes : set of str
        The user's modules that define any of it.
    imports : dict of modules
        Those of the user's modules that its functions import when they run.
    words : set of str
        Every name and text in it.
    passes_options : bool
        Whether it uses `self.options` as a whole, and so may read any of them.
    """

    def __init__(self, is_own: Callable[[str], bool], folders: Sequence[str]) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, is_own)
        self._folders = [".", *folders]
        self.homes: set[str] = set()
        self.imports: dict[str, ModuleType] = {}
        self.words: set[str] = set()
        self.passes_options = False

    def hash_of(self, thing: Any) -> str:
        self.dump(thing)
        return hashlib.sha256(self._file.getvalue()).hexdigest()

    def persistent_id(self, thing: Any) -> bytes | None:
        """What stands for a thing that is not to be walked into."""
        if isinstance(thing, str | Path):
            self.words.add(text := str(thing))
            paths = (os.path.join(folder, text) for folder in self._folders)
            contents = [file_hash(Path(path)) for path in paths if os.path.isfile(path)]
            return ascii([text, os.environ.get(text), contents[:1]]).encode()
        if isinstance(thing, set | frozenset):
            return ascii(sorted(map(repr, thing))).encode()
        if isinstance(thing, ModuleType) and not self._is_own(thing.__name__):
            return thing.__name__.encode()
        if not isinstance(thing, type | FunctionType) or self._is_own(thing.__module__):
            return None
        # A library's closure may hold the user's code.
        if isinstance(thing, type) or not thing.__closure__ or _place_in_autograd(thing):
            return f"{thing.__module__}.{thing.__name__}".encode()
        return None

    def reducer_override(self, thing: Any) -> Any:
        parts: Any
        if isinstance(thing, CodeType):
            parts = thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames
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
            parts = [_members(thing)]
        else:
            return super().reducer_override(thing)
        return list, (), parts  # as state, so that cycles end

    def _reached_by(self, function: FunctionType) -> dict[str, Any]:
        """The globals that it reads, and the user's modules that it imports."""
        steps = list(_instructions(function.__code__))
        names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        reached = {x: function.__globals__[x] for x in names if x in function.__globals__}
        for step, later in itertools.pairwise(steps):
            if (step.opname, step.argval) == ("LOAD_ATTR", "options"):
                is_by_name = later.opname in ("LOAD_CONST", "CONTAINS_OP") or later.argval == "get"
                self.passes_options |= not is_by_name
        imported = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
        if any(step.argval == "import_module" for step in steps if step.opname != "LOAD_CONST"):
            imported += [step.argval for step in steps if step.opname == "LOAD_CONST"]
        for name in imported:
            if isinstance(name, str) and self._is_own(name.partition(".")[0]):
                with suppress(ImportError, TypeError):  # it may be optional
                    reached[name] = self.imports[name] = importlib.import_module(name)
        return reached


def _members(owner: type | ModuleType) -> dict[str, Any]:
    """Without Python's own notes on it."""
    return {
        name: member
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


def _place_in_autograd(function: FunctionType) -> tuple[ModuleType, str] | None:
    """Its functions are closures, whose names do not say where they are to be found."""
    if not (function.__module__ or "").startswith("autograd."):
        return None
    modules = [each for name, each in list(sys.modules.items()) if name.startswith("autograd.")]
    members = ((module, name, x) for module in modules for name, x in vars(module).items())
    return next(((module, name) for module, name, x in members if x is function), None)
