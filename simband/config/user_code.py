"""The user's code as source text, so that it can be hashed, and sent to workers with no disk.

Each plugin's modules are kept apart from every other's, although Python has one `sys.modules`.
"""

import ast
import builtins
import hashlib
import importlib.abc
import pickle
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path, PureWindowsPath
from types import CodeType, FunctionType, ModuleType
from typing import Any, ClassVar, NamedTuple

from simband.errors import InputError, is_library, users_line

_MAIN = "simband_user"  # a name of its own, so that a file called random.py hides nothing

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


@dataclass(frozen=True)
class UserCode:
    module: str
    folder: str  # not a Path, since Linux cannot unpickle that of Windows
    sha256: str
    sources: dict[str, Source] = field(compare=False, repr=False)

    @property
    def namespace(self) -> Namespace:
        if self not in _NAMESPACES:
            _NAMESPACES.setdefault(self, Namespace(self.folder, self.sources))
        return _NAMESPACES[self]

    def load(self) -> ModuleType:
        return _imported(self.namespace, self.module)


_NAMESPACES: dict[UserCode, Namespace] = {}


def find_user_code(where: str, folder: Path) -> UserCode:
    """A file or module in `folder`, or an installed one, with all of the user's that it imports."""
    path = folder / (where if where.endswith(".py") else f"{where}.py").replace("\\", "/")
    if path.is_file():
        module = _MAIN
        folder = path.parent.absolute()
        namespace = Namespace(str(folder), {module: Source.read(path)})
    elif where.endswith(".py") or not all(part.isidentifier() for part in where.split(".")):
        raise InputError(f"{path}: no such file; paths start from the configuration's folder")
    else:
        module = where
        folder = folder.absolute()
        top = where.split(".")[0]
        namespace = Namespace(str(folder), {})
        if not namespace.adopt(top, even_a_library=True) and top != "simband":
            raise InputError(
                f"{where}: no such module; install it, or put {top}.py beside the configuration"
            )
    # A helper beside it wins over a library of that name, even one that we have imported.
    for source in list(namespace.sources.values()):
        for name in imported_names(source.code):
            if (folder / f"{name}.py").is_file():
                namespace.hide(name)
    # A notebook may hold an older version of a helper than the disk does.
    for name, held in list(sys.modules.items()):
        file = None if "." in name or name.startswith("__") else getattr(held, "__file__", None)
        if isinstance(file, str) and not is_library(file):
            namespace.hide(name)
    with namespace.entered():
        _imported(namespace, module)  # only running it shows where it puts `sys.path`
        namespace.adopt_imports()
    listing = [(name, source.code) for name, source in sorted(namespace.sources.items())]
    sha256 = hashlib.sha256(repr(listing).encode()).hexdigest()
    code = UserCode(module, str(folder), sha256, namespace.sources)
    _NAMESPACES[code] = namespace
    return code


def code_behind(definition: Any) -> UserCode | None:
    """The source of a class or function, if it has a file that can be imported again."""
    module = sys.modules.get(definition.__module__)
    spec = getattr(module, "__spec__", None)
    if spec is None or not spec.has_location or definition.__module__ == "__main__":
        return None
    is_running = getattr(spec, "_initializing", False)  # a script, which must not run twice
    if is_running or getattr(module, definition.__name__, None) is not definition:
        return None
    depth = spec.name.count(".") + (spec.submodule_search_locations is not None)
    return find_user_code(spec.name, Path(spec.origin).parents[depth])


def is_same(one: Any, other: Any, seen: set[int]) -> bool:
    """Whether two imports of a file gave the same code and values. In doubt, they did not."""
    if one is other or id(one) in seen:
        return True
    if isinstance(one, FunctionType | ModuleType | type):
        seen.add(id(one))
    parts = _parts(one)
    others = _parts(other)
    if parts is not None and others is not None:
        pairs = zip(parts, others, strict=False)
        return len(parts) == len(others) and all(is_same(*pair, seen) for pair in pairs)
    if isinstance(one, CodeType | str):
        return bool(one == other)
    try:
        return pickle.dumps(one) == pickle.dumps(other)
    except Exception:
        return False


def _parts(thing: Any) -> list[Any] | None:
    if isinstance(thing, FunctionType):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, thing.__globals__, cells]
    if isinstance(thing, ModuleType | type):
        return [dict(vars(thing)), getattr(thing, "__bases__", ())]
    if isinstance(thing, property | staticmethod | classmethod):
        return [thing.fget if isinstance(thing, property) else thing.__func__]
    if isinstance(thing, dict):  # without Python's own notes on a module or a class
        is_note = re.compile(r"__\w+__|_abc_impl").fullmatch
        return [(k, v) for k, v in thing.items() if type(v) is FunctionType or not is_note(str(k))]
    return list(thing) if isinstance(thing, list | tuple) else None


def describe_failure(error: BaseException) -> str:
    """One line for an exception in a user's code: what it was, and the last line of theirs."""
    place = users_line(error)
    where = f"{place[0]}, line {place[1]}: " if place else ""
    return f"{where}{type(error).__name__}: {error}"


def _imported(namespace: Namespace, module: str) -> ModuleType:
    try:
        return namespace.import_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load your code: {describe_failure(error)}; fix it") from None
