"""Keeps each solver's modules apart from every other's, although Python has one `sys.modules`."""

import importlib.abc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import PureWindowsPath
from types import CodeType, ModuleType
from typing import Any, ClassVar

from simband.config.plugins.sources import Source, imported_names, is_library, places_of, sources_of

_NEVER_HIDDEN = sys.stdlib_module_names | {"simband", "numpy", "scipy"}


class Namespace(importlib.abc.MetaPathFinder):
    """Imports from `sources`, never from a disk that may have changed since they were hashed.

    `unwatched` are files of the user's that were imported although they are not among them.
    """

    _turn: ClassVar = threading.Condition()
    _current: ClassVar["Namespace | None"] = None

    def __init__(self, folder: str, sources: dict[str, Source]) -> None:
        self.sources = dict(sources)
        self.unwatched: set[str] = set()
        self._folder, self._users = folder, 0
        self._late: dict[str, Source] = {}
        self._tops = {name.split(".")[0] for name in sources}
        self._modules: dict[str, ModuleType] = {}
        self._outer_path = list(sys.path)
        self._path: list[str] | None = None

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Threads may share one namespace. Those that want another wait for their turn."""
        with self._turn:
            self._turn.wait_for(lambda: Namespace._current in (None, self))
            if not self._users:
                self._open()
            Namespace._current, self._users = self, self._users + 1
        try:
            yield
        finally:
            with self._turn:
                self._users -= 1
                if not self._users:
                    self._close()
                    Namespace._current = None
                    self._turn.notify_all()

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
        waiting, seen = list(self.sources.values()), set[str]()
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
        return spec_from_file_location(name, source.path, loader=_Loader(name, source))

    def _locate(self, top: str, even_a_library: bool = False) -> ModuleSpec | None:
        """Where Python would find it, if it had been started in the solver's folder."""
        if top in _NEVER_HIDDEN:
            return None
        first = next((i for i, entry in enumerate(sys.path) if entry in self._outer_path), 0)
        search = [*sys.path[:first], self._folder, *sys.path[first:]]
        others = (finder for finder in sys.meta_path if finder is not self)
        specs = (f.find_spec(top, search if f is PathFinder else None) for f in others)
        spec = next(filter(None, specs), None)
        if spec is None or not places_of(spec):
            return None
        return spec if even_a_library or not any(map(is_library, places_of(spec))) else None

    def _open(self) -> None:
        self._outer_path, self._outer_modules = list(sys.path), self._taken_out()
        sys.modules.update(self._modules)
        sys.path[:] = self._path or sys.path
        sys.meta_path.insert(0, self)
        importlib.invalidate_caches()

    def _close(self) -> None:
        sys.meta_path.remove(self)
        self._modules, self._path = self._taken_out(), list(sys.path)
        sys.modules.update(self._outer_modules)
        sys.path[:] = self._outer_path
        if self._late:  # they may change unseen, so the next job starts afresh
            self._modules, self._late, self._path = {}, {}, None

    def _taken_out(self) -> dict[str, ModuleType]:
        names = [name for name in list(sys.modules) if name.split(".")[0] in self._tops]
        return {name: sys.modules.pop(name) for name in names}


class _Loader(SourceFileLoader):
    def __init__(self, name: str, source: Source) -> None:
        super().__init__(name, source.path)
        self._source = source

    def is_package(self, fullname: str) -> bool:
        # The path may come from another system. Those of Windows know both kinds of slash.
        return PureWindowsPath(self._source.path).name == "__init__.py"

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source.code, self._source.path, "exec", dont_inherit=True)
