"""A class, function or goal of the user's, together with the modules of theirs that it uses.

Those modules are in `sys.modules` only while it runs. So each run reads the files as they are now,
and two solvers may each have a helper of the same name.
"""

import hashlib
import importlib
import importlib.util
import pickle
import sys
import threading
import uuid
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
    imports: dict[str, ModuleType]  # those that its functions import when they run


class UserCode:
    """It is made while its modules are imported. A pickle of it carries the code itself.

    Attributes
    ----------
    source_hash : str
        Of the files of those modules.
    identity : str
        A hash of that, and of all that the code holds now. See `Inventory`.
    words, passes_options
        As in `Inventory`.
    obstacle : str
        Why it cannot be sent to a worker, or be known again in a later run. Usually it is empty.
    """

    def __init__(self, definition: Any, home: str, folders: Sequence[str] = ()) -> None:
        is_own = partial(_is_own, package=home.partition(".")[0])
        inventory = Inventory(is_own, folders)
        self.folders = list(folders)
        self.words = inventory.words
        self.obstacle = ""
        self._loaded: _Loaded | None = _Loaded(definition, inventory.imports)
        try:
            state = inventory.hash_of(definition)
            homes = {name: sys.modules[name] for name in inventory.homes & sys.modules.keys()}
            self._packed = packed(self._loaded, [*homes.values()], is_own)
        except Exception as error:  # an open file, for example
            state = uuid.uuid4().hex
            homes = {}
            self.obstacle = str(error)
        self.passes_options = inventory.passes_options
        self.source_hash = _source_hash(homes, home)
        self.identity = f"{self.source_hash}{state}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserCode) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) if self.obstacle else {**vars(self), "_loaded": None}

    @property
    def loaded(self) -> _Loaded:
        return self._loaded or _unpacked(self._packed)


_unpacked = lru_cache(maxsize=64)(pickle.loads)  # once for all the jobs of a worker


def load_code(where: str, name: str, folder: Path) -> UserCode:
    """What is called `name` in a file or module in `folder`, or in an installed module."""
    path = folder / (where if where.endswith(".py") else f"{where}.py").replace("\\", "/")
    if path.is_file():
        where, folder = _MAIN, path.parent
    elif where.endswith(".py") or not all(part.isidentifier() for part in where.split(".")):
        raise InputError(f"{path}: no such file; paths start from the configuration's folder")
    package = where.partition(".")[0]
    path_before = set(sys.path)
    with _importing([str(folder.absolute())], package):
        for held in _own_modules(package):  # a notebook may hold older versions than the disk
            del sys.modules[held]
        importlib.invalidate_caches()  # a file may have been written a moment ago
        if where != _MAIN and not importlib.util.find_spec(package):
            fix = f"install it, or put {package}.py beside the configuration"
            raise InputError(f"{where}: no such module; {fix}")
        try:
            module = _run_file(path) if where == _MAIN else importlib.import_module(where)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load your code: {describe_failure(error)}; fix it") from None
        folders = [str(folder.absolute()), *(each for each in sys.path if each not in path_before)]
        return UserCode(getattr(module, name, None), where, list(dict.fromkeys(folders)))


@contextmanager
def imported(codes: Mapping[str, UserCode]) -> Iterator[None]:
    """Within the block, these codes' functions find their own helpers. They go by their names."""
    helpers: dict[str, ModuleType] = {}
    for code in codes.values():
        for name, module in code.loaded.imports.items():
            if _place_of(helpers.setdefault(name, module)) != _place_of(module):
                raise InputError(
                    f"{' and '.join(codes)} import two modules called '{name}' inside their "
                    "functions; rename one, or import it at the top of the file"
                )
    with _importing([folder for code in codes.values() for folder in code.folders]):
        sys.modules.update(helpers)
        yield


def describe_failure(error: BaseException) -> str:
    """One line for an exception in a user's code: what it was, and the last line of theirs."""
    place = users_line(error)
    where = f"{place[0]}, line {place[1]}: " if place else ""
    return f"{where}{type(error).__name__}: {error}"


@contextmanager
def _importing(folders: Sequence[str], package: str = "") -> Iterator[None]:
    """With `folders` on the path. Afterwards the path and the user's modules are as they were."""
    with _ONE_AT_A_TIME:
        path = list(sys.path)
        modules = _own_modules(package)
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
            for name in _own_modules(package):
                del sys.modules[name]
            sys.modules.update(modules)


def _run_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(_MAIN, path.absolute())
    assert spec and spec.loader
    module = sys.modules[_MAIN] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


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


def _source_hash(modules: Mapping[str, ModuleType], home: str) -> str:
    """The script that runs is left out, since most of it is not the code that the job uses."""
    places = {name: Path(_place_of(each)) for name, each in modules.items() if name != "__main__"}
    listing = sorted(
        (_MAIN if name == home and "." not in home else name, path.read_bytes())
        for name, path in places.items()
        if path.is_file()
    )
    return hashlib.sha256(repr(listing).encode()).hexdigest()
