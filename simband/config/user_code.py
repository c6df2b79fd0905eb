"""The user's code as source text, so that it can be hashed, and sent to workers with no disk."""

import hashlib
import pickle
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from simband.config.namespace import Namespace, Source, imported_names
from simband.errors import InputError, is_library, users_line

_MAIN = "simband_user"  # a name of its own, so that a file called random.py hides nothing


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
