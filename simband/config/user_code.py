"""A user's solver as source code, so that it can be hashed, and sent to workers with no disk."""

import ast
import hashlib
import importlib
import importlib.abc
import importlib.util
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from simband.errors import InputError, RunError


class Source(NamedTuple):
    path: str
    code: bytes
    is_package: bool


@dataclass(frozen=True)
class UserCode:
    module: str
    sha256: str
    sources: dict[str, Source] = field(compare=False, repr=False)  # empty for an installed module

    def load(self) -> ModuleType:
        with _LOCK:
            if self not in _LOADED:
                _LOADED[self] = self._import()
            return _LOADED[self]

    def _import(self) -> ModuleType:
        if not self.sources and _hash(_installed_sources(self.module)) != self.sha256:
            raise RunError(f"{self.module} differs on a worker; install the same code everywhere")
        _FINDER.serve(self.sources)
        try:
            return importlib.import_module(self.module)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"cannot load the solver: {describe_failure(error)}; mend it"
            ) from None


def find_user_code(where: str, folder: Path) -> UserCode:
    """A file or package in `folder`, with what it imports from beside it; else an installed one."""
    top = where.split(".")[0]
    path = folder / (where if where.endswith(".py") else f"{where}.py").replace("\\", "/")
    if path.is_file():
        # A name of its own, so that a file called random.py hides nothing.
        main = Source(str(path), path.read_bytes(), False)
        sources = _with_imports({"": main}, path.parent)
        sha256 = _hash(sources)
        module = f"simband_user_{sha256[:12]}"
        sources[module] = sources.pop("")
        return UserCode(module, sha256, sources)
    if where.endswith(".py") or not all(part.isidentifier() for part in where.split(".")):
        raise InputError(f"{path}: no such file; paths start from the configuration's folder")
    sources = _with_imports(_local_sources(top, folder), folder)
    if where in sources:
        return UserCode(where, _hash(sources), sources)
    return UserCode(where, _hash(_installed_sources(where)), {})


def describe_failure(error: BaseException) -> str:
    """One line for an exception in a user's code: what it was, and the last line of theirs."""
    libraries = (str(Path(__file__).parents[1]), *map(sysconfig.get_path, ("stdlib", "purelib")))
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*libraries, "<"))
    ]
    where = f"{frames[-1].filename}, line {frames[-1].lineno}: " if frames else ""
    return f"{where}{type(error).__name__}: {error}"


def _hash(sources: dict[str, Source]) -> str:
    listing = [(name, source.code) for name, source in sorted(sources.items())]
    return hashlib.sha256(repr(listing).encode()).hexdigest()


def _local_sources(top: str, folder: Path) -> dict[str, Source]:
    """The module or package `top` in `folder`, unless Python already knows another by that name."""
    if top in sys.stdlib_module_names or top in ("simband", "numpy", "scipy"):
        return {}
    file = folder / f"{top}.py"
    if file.is_file():
        return {top: Source(str(file), file.read_bytes(), False)}
    return _package_sources(top, folder / top)


def _package_sources(top: str, root: Path) -> dict[str, Source]:
    sources: dict[str, Source] = {}
    for file in sorted(root.rglob("*.py")):
        parts = [top, *file.relative_to(root).with_suffix("").parts]
        for depth in range(1, len(parts)):
            sources.setdefault(".".join(parts[:depth]), Source(str(file.parent), b"", True))
        is_package = parts[-1] == "__init__"
        name = ".".join(parts[:-1] if is_package else parts)
        sources[name] = Source(str(file), file.read_bytes(), is_package)
    return sources


def _installed_sources(module: str) -> dict[str, Source]:
    top = module.split(".")[0]
    spec = importlib.util.find_spec(top)
    if spec is None:
        raise InputError(
            f"{module}: no such module; install it, or put {top}.py beside the configuration"
        )
    if spec.submodule_search_locations:
        return _package_sources(top, Path(next(iter(spec.submodule_search_locations))))
    origin = Path(spec.origin or "")
    return {top: Source(str(origin), origin.read_bytes() if origin.is_file() else b"", False)}


def _with_imports(sources: dict[str, Source], folder: Path) -> dict[str, Source]:
    waiting = list(sources.values())
    while waiting:
        for top in _imported_names(waiting.pop().code):
            if top not in sources:
                found = _local_sources(top, folder)
                sources.update(found)
                waiting.extend(found.values())
    return sources


def _imported_names(code: bytes) -> Iterator[str]:
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError):
        return  # importing it will say what is wrong
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.split(".")[0]


class _SourceFinder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports modules from sources held in memory."""

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}

    def serve(self, sources: dict[str, Source]) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        for name in sources:
            sys.modules.pop(name, None)  # a long-lived worker may hold an older version
        self._sources.update(sources)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        source = self._sources.get(name)
        return ModuleSpec(name, self, is_package=source.is_package) if source else None

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources[module.__name__]
        module.__file__ = source.path
        exec(compile(source.code, source.path, "exec"), module.__dict__)


_FINDER = _SourceFinder()
_LOADED: dict[UserCode, ModuleType] = {}
_LOCK = threading.RLock()
