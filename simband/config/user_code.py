"""A class, function or goal of the user's, together with the modules of theirs that it uses.

Those modules are in `sys.modules` only while it runs. So each run reads the files as they are now,
and two solvers may each have a helper of the same name.
"""

import hashlib
import importlib
import importlib.abc
import importlib.util
import os
import pickle
import sys
import threading
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from simband.config.packing import Inventory, packed
from simband.errors import InputError, is_library, users_line

_MAIN = "simband_user"  # a name of its own, so that a file called random.py hides nothing
_ONE_AT_A_TIME = threading.RLock()  # Python has one `sys.modules` for all threads
_is_library = cache(is_library)


class _Loaded(NamedTuple):
    definition: Any
    modules: dict[str, ModuleType]


class UserCode:
    """It is made while its modules are imported. A pickle of it carries the code itself.

    Code from files travels as their text, and a worker imports that. Other code, as from a
    notebook's cell, travels by value.

    Attributes
    ----------
    source_hash : str
        Of the files of those modules.
    identity : str
        A hash of that, and of all that the code holds now. See `Inventory`.
    words, passes_options, late_imports
        As in `Inventory`.
    obstacle : str
        Why it cannot be sent to a worker. Usually it is empty.
    """

    def __init__(
        self, definition: Any, home: str, folders: Sequence[str] = (), name: str = ""
    ) -> None:
        """`name` is the definition's in the module `home`, if that has just been imported."""
        package = home.partition(".")[0]
        is_own = partial(_is_own, package=package)
        inventory = Inventory(is_own, folders)
        self.state_hash = inventory.hash_of(definition)
        self.words = inventory.words
        self.passes_options = inventory.passes_options
        self.late_imports = inventory.late_imports
        self.folders = list(folders)
        self.obstacle = ""
        homes = {each: sys.modules[each] for each in inventory.homes & sys.modules.keys()}
        modules = _own_modules(package) if name else inventory.modules
        self._loaded: _Loaded | None = _Loaded(definition, modules)
        sources = {each: _Source.of(module) for each, module in (homes | modules).items()}
        sources.pop("__main__", None)  # most of a script is not the code that its jobs use
        self.source_hash = _source_hash(sources, home)
        self.identity = self.source_hash + self.state_hash
        if name:
            self._packed = pickle.dumps(partial(_from_sources, sources, home, name, self.folders))
            return
        try:
            self._packed = packed(partial(_Loaded, definition, modules), homes, modules, is_own)
        except Exception as error:  # an open file, for example
            self.obstacle = str(error)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserCode) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) if self.obstacle else {**vars(self), "_loaded": None}

    @property
    def loaded(self) -> _Loaded:
        return self._loaded or _unpacked(self._packed, self.identity)


@lru_cache(maxsize=64)  # once for all the jobs of a worker
def _unpacked(packed: bytes, identity: str) -> _Loaded:
    return pickle.loads(packed)()


def load_code(where: str, name: str, folder: Path) -> UserCode:
    """What is called `name` in a file or module in `folder`, or in an installed module."""
    path = folder / (where if where.endswith(".py") else f"{where}.py").replace("\\", "/")
    sources = {}
    if path.is_file():
        where, folder = _MAIN, path.parent
        sources[_MAIN] = _Source(str(path.absolute()), path.read_bytes())
    elif where.endswith(".py") or not all(part.isidentifier() for part in where.split(".")):
        raise InputError(f"{path}: no such file; paths start from the configuration's folder")
    package = where.partition(".")[0]
    path_before = set(sys.path)
    with _importing_afresh([str(folder.absolute())], package, sources):
        if not importlib.util.find_spec(package):
            fix = f"install it, or put {package}.py beside the configuration"
            raise InputError(f"{where}: no such module; {fix}")
        try:
            definition = getattr(importlib.import_module(where), name, None)
            added = (each for each in sys.path if each not in path_before)
            return UserCode(
                definition, where, [*dict.fromkeys([str(folder.absolute()), *added])], name
            )
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load your code: {describe_failure(error)}; fix it") from None


def code_of(given: Any, home: str, name: str) -> UserCode:
    """An object from Python. Its file stands for it, if importing that gives the same."""
    code = UserCode(given, home)
    spec = getattr(sys.modules.get(home), "__spec__", None)
    is_importable = spec and spec.has_location and not getattr(spec, "_initializing", False)
    if (
        spec
        and is_importable
        and home != "__main__"
        and getattr(sys.modules[home], name, 0) is given
    ):
        depth = home.count(".") + (spec.submodule_search_locations is not None)
        with suppress(InputError):
            from_file = load_code(home, name, Path(spec.origin).parents[depth])
            return from_file if from_file.state_hash == code.state_hash else code
    return code


class _Source(NamedTuple):
    """A module's file. A package with no `__init__.py` has its folder, and no text."""

    path: str
    text: bytes
    is_package: bool = False

    @staticmethod
    def of(module: ModuleType) -> "_Source":
        path = Path(_place_of(module))
        text = path.read_bytes() if path.is_file() else b""
        return _Source(str(path), text, hasattr(module, "__path__"))


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """It imports these sources, and not what a disk may have in their place."""

    def __init__(self, sources: Mapping[str, _Source]) -> None:
        self._sources = sources

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if not (source := self._sources.get(name)):
            return None
        folders = [os.path.dirname(source.path)] if source.is_package else None
        return importlib.util.spec_from_file_location(
            name, source.path, loader=self, submodule_search_locations=folders
        )

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources[module.__name__]
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))


def _from_sources(
    sources: Mapping[str, _Source], home: str, name: str, folders: Sequence[str]
) -> _Loaded:
    package = home.partition(".")[0]
    with _importing_afresh(folders, package, sources):
        definition = getattr(importlib.import_module(home), name)
        return _Loaded(definition, {each: importlib.import_module(each) for each in sources})


@contextmanager
def imported(codes: Mapping[str, UserCode]) -> Iterator[None]:
    """Within the block, these codes' functions find their own helpers. They go by their names."""
    late: dict[str, ModuleType] = {}
    for code in codes.values():
        for name in code.late_imports & code.loaded.modules.keys():
            module = code.loaded.modules[name]
            if _place_of(late.setdefault(name, module)) != _place_of(module):
                raise InputError(
                    f"{' and '.join(codes)} import two modules called '{name}' inside their "
                    "functions; rename one, or import it at the top of the file"
                )
    modules = ChainMap(late, *(code.loaded.modules for code in codes.values()))
    with _importing([folder for code in codes.values() for folder in code.folders], "", modules):
        yield


def describe_failure(error: BaseException) -> str:
    """One line for an exception in a user's code: what it was, and the last line of theirs."""
    place = users_line(error)
    where = f"{place[0]}, line {place[1]}: " if place else ""
    return f"{where}{type(error).__name__}: {error}"


@contextmanager
def _importing(
    folders: Sequence[str], package: str, added: Mapping[str, ModuleType]
) -> Iterator[None]:
    """With `folders` on the path, and the modules `added`. Afterwards all is as it was."""
    with _ONE_AT_A_TIME:
        path = list(sys.path)
        modules = _own_modules(package) | {x: sys.modules[x] for x in added if x in sys.modules}
        sys.modules.update(added)
        writes_bytecode = sys.dont_write_bytecode
        sys.dont_write_bytecode = True  # it goes by whole seconds, and so could miss a quick edit
        # Behind Python's own library, which a user's select.py must not hide.
        place = next((i for i, entry in enumerate(path) if entry.endswith("-packages")), len(path))
        sys.path[place:place] = folders
        try:
            yield
        finally:
            sys.path[:] = path
            sys.dont_write_bytecode = writes_bytecode
            for name in {*_own_modules(package), *added}:
                sys.modules.pop(name, None)
            sys.modules.update(modules)


@contextmanager
def _importing_afresh(
    folders: Sequence[str], package: str, sources: Mapping[str, _Source]
) -> Iterator[None]:
    """Without the user's modules that are imported already, which may be older than their files."""
    with _importing(folders, package, {}):
        for name in _own_modules(package):
            del sys.modules[name]
        importlib.invalidate_caches()  # a file may have been written a moment ago
        sys.meta_path.insert(0, importer := _Importer(sources))
        try:
            yield
        finally:
            sys.meta_path.remove(importer)


def _own_modules(package: str) -> dict[str, ModuleType]:
    """Those that are imported now, but for the running script."""
    names = (name for name in list(sys.modules) if not name.startswith("__"))
    return {name: sys.modules[name] for name in names if _is_own(name, package)}


def _is_own(module: str | None, package: str) -> bool:
    """Whether a module of this name is the user's: no library, or else part of their `package`."""
    if not module or module.partition(".")[0] in ("simband", "builtins"):
        return False
    if module == "__main__" or module.partition(".")[0] == package:
        return True
    if module in sys.modules:
        place = _place_of(sys.modules[module])
    elif spec := importlib.util.find_spec(module.partition(".")[0] or "_"):
        place = spec.origin or "" if spec.has_location else ""
    else:
        return True  # it was loaded by its path
    return bool(place) and not place.endswith((".so", ".pyd")) and not _is_library(place)


def _place_of(module: ModuleType) -> str:
    """Its file, or for a package with no `__init__.py` its folder."""
    members = getattr(module, "__dict__", {})
    with suppress(KeyError, TypeError):
        return str(members.get("__file__") or next(iter(members.get("__path__", ())), ""))
    return ""


def _source_hash(sources: Mapping[str, _Source], home: str) -> str:
    """Wherever the files lie."""
    listing = sorted(
        (_MAIN if name == home and "." not in home else name, source.text)
        for name, source in sources.items()
    )
    return hashlib.sha256(repr(listing).encode()).hexdigest()
