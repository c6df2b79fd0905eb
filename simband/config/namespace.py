"""Keeps each plugin's modules apart from every other's, although Python has one `sys.modules`."""

import ast
import builtins
import importlib.abc
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path, PureWindowsPath
from types import CodeType, ModuleType
from typing import Any, ClassVar, NamedTuple

from simband.errors import is_library

_NEVER_HIDDEN = sys.stdlib_module_names | {"simband", "numpy", "scipy"}


class Source(NamedTuple):
    path: str
    code: bytes

    @staticmethod
    def read(path: Path) -> "Source":
        """A folder with no `__init__.py` gets an empty one."""
        return Source(str(path.absolute()), path.read_bytes() if path.is_file() else b"")


class Namespace(importlib.abc.MetaPathFinder):
    """Imports from `sources`, never from a disk that may have changed since they were hashed.

    `unwatched` are files of the user's that were imported although they are not among them.
    """

    _turn: ClassVar = threading.Condition()
    _current: ClassVar["Namespace | None"] = None

    def __init__(self, folder: str, sources: dict[str, Source]) -> None:
        self.sources = dict(sources)
        self.unwatched: set[str] = set()
        self._folder = folder
        self._jobs = 0  # that are inside it now
        self._late: dict[str, Source] = {}
        self._tops = {name.split(".")[0] for name in sources}
        self._modules: dict[str, ModuleType] = {}
        self._imports: dict[object, ModuleType] = {}  # what its import statements gave
        self._outer_path = list(sys.path)
        self._path: list[str] | None = None

    @contextmanager
    def entered(self) -> Iterator[None]:
        """For a whole job. Threads may share a namespace, and those that want another wait."""
        with self._turn:
            self._turn.wait_for(lambda: Namespace._current in (None, self))
            self._jobs += 1
            _switch_to(self)
        try:
            yield
        finally:
            with self._turn:
                self._jobs -= 1
                if not self._jobs:
                    _switch_to(None)
                    self._turn.notify_all()

    @contextmanager
    def visited(self) -> Iterator[None]:
        """For one import, even in the middle of a job that has entered another namespace."""
        with self._turn:
            outer = Namespace._current
            _switch_to(self)
            try:
                yield
            finally:
                _switch_to(outer)

    def import_module(self, name: str, package: str | None = None) -> ModuleType:
        with self.visited():
            return importlib.import_module(name, package)

    def import_statement(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """The `__import__` of its modules. So their functions find them, whoever calls."""
        key = name, tuple(fromlist or ()), level and (level, globals["__package__"])
        if key not in self._imports:
            with self.visited():
                module = builtins.__import__(name, globals, locals, fromlist, level)
            if module is importlib:  # an import by name must find them too
                module = ModuleType("importlib")
                vars(module).update(vars(importlib), import_module=self.import_module)
            self._imports[key] = module
        return self._imports[key]

    def forget_unwatched(self) -> None:
        """Files that are not among the sources may change unseen, so the next job starts afresh."""
        with self._turn:
            if self._late and not self._jobs:
                self._late.clear()
                self._modules.clear()
                self._imports.clear()
                self._path = None

    def hide(self, top: str) -> None:
        """Look this name up anew, even if Python has imported a module by it."""
        self._tops |= {top} - _NEVER_HIDDEN

    def adopt(self, top: str, even_a_library: bool = False) -> dict[str, Source]:
        """Add a module or package of the user's to the sources, without running it."""
        spec = None if top in self.sources else self._locate(top, even_a_library)
        found = sources_of(spec) if spec else {}
        if found:
            self.sources |= found
            self._tops.add(top)
        return found

    def adopt_imports(self) -> None:
        """Add what has been imported so far, and what the sources' functions will import."""
        self.unwatched -= {source.path for source in self._late.values()}
        self.sources |= self._late
        self._late = {}
        waiting = list(self.sources.values())
        seen: set[str] = set()
        while waiting:
            for top in set(imported_names(waiting.pop().code)) - seen:
                seen.add(top)
                waiting.extend(self.adopt(top).values())

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.sources and name not in self._late:
            spec = None
            if path is None:
                spec = self._locate(name)
            elif name.split(".")[0] in self._tops:
                spec = PathFinder.find_spec(name, path)
            if spec is None or any(map(is_library, places_of(spec))):
                return None
            if found := sources_of(spec):
                self._late |= found
                self._tops.add(name.split(".")[0])
            self.unwatched.update([found[name].path] if found else places_of(spec))
            if not found:
                return spec
        source = self.sources.get(name) or self._late[name]
        loader = _Loader(name, source, self.import_statement)
        return spec_from_file_location(name, source.path, loader=loader)

    def _locate(self, top: str, even_a_library: bool = False) -> ModuleSpec | None:
        """Where Python would find it, if it had been started in the plugin's folder."""
        if top in _NEVER_HIDDEN:
            return None
        PathFinder.invalidate_caches()  # a file may have been written a moment ago
        first = next((i for i, entry in enumerate(sys.path) if entry in self._outer_path), 0)
        search = [*sys.path[:first], self._folder, *sys.path[first:]]
        others = (finder for finder in sys.meta_path if finder is not self)
        specs = (f.find_spec(top, search if f is PathFinder else None) for f in others)
        spec = next(filter(None, specs), None)
        if spec is None or not places_of(spec):
            return None
        return spec if even_a_library or not any(map(is_library, places_of(spec))) else None

    def _open(self) -> None:
        self._outer_path = list(sys.path)
        self._outer_modules = self._taken_out()
        sys.modules.update(self._modules)
        sys.path[:] = self._path or sys.path
        sys.meta_path.insert(0, self)

    def _close(self) -> None:
        sys.meta_path.remove(self)
        self._modules = self._taken_out()
        self._path = list(sys.path)
        sys.modules.update(self._outer_modules)
        sys.path[:] = self._outer_path

    def _taken_out(self) -> dict[str, ModuleType]:
        names = [name for name in self._tops if name in sys.modules]
        # Looking through all modules is slow, and only a package needs it.
        is_package = (hasattr(sys.modules[name], "__path__") for name in names)
        if any("." in name for name in self.sources) or any(is_package):
            names = [name for name in list(sys.modules) if name.split(".")[0] in self._tops]
        return {name: sys.modules.pop(name) for name in names}


def _switch_to(namespace: Namespace | None) -> None:
    if Namespace._current is not namespace:
        if Namespace._current:
            Namespace._current._close()
        Namespace._current = namespace
        if namespace:
            namespace._open()


class _Loader(SourceFileLoader):
    def __init__(self, name: str, source: Source, importer: Callable[..., ModuleType]) -> None:
        super().__init__(name, source.path)
        self._source = source
        self._importer = importer

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._importer}
        super().exec_module(module)

    def is_package(self, fullname: str) -> bool:
        # The path may come from another system. Those of Windows know both kinds of slash.
        return PureWindowsPath(self._source.path).name == "__init__.py"

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source.code, self._source.path, "exec", dont_inherit=True)


def places_of(spec: ModuleSpec) -> list[str]:
    """A package's folders, or a module's file."""
    if spec.submodule_search_locations is not None:
        return list(spec.submodule_search_locations)
    return [spec.origin] if spec.origin and spec.has_location else []


def sources_of(spec: ModuleSpec) -> dict[str, Source]:
    """A module, or all modules of a package. Compiled ones have no source."""
    sources: dict[str, Source] = {}
    for root in map(Path, reversed(places_of(spec))):
        if root.suffix == ".py" and root.is_file():
            sources[spec.name] = Source.read(root)
        for file in sorted(root.rglob("*.py")) if root.is_dir() else ():
            *folders, stem = file.relative_to(root).with_suffix("").parts
            if any(part.startswith(".") for part in (*folders, stem)):
                continue  # no module, but what macOS, Jupyter or an editor has left
            for depth in range(len(folders) + 1):
                package = root.joinpath(*folders[:depth], "__init__.py")
                if (name := ".".join([spec.name, *folders[:depth]])) not in sources:
                    sources[name] = Source.read(package)
            if stem != "__init__":
                sources[".".join([spec.name, *folders, stem])] = Source.read(file)
    return sources


def imported_names(code: bytes) -> Iterator[str]:
    """The top-level modules that it imports anywhere, in functions too."""
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError):
        return  # importing it will say what is wrong
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.split(".")[0]
