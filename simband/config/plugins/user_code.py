"""A user's solver as source code, so that it can be hashed, and sent to workers with no disk."""

import hashlib
import importlib
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from simband.config.plugins.namespace import Namespace
from simband.config.plugins.sources import Source, imported_names, is_library
from simband.errors import InputError

_MAIN = "simband_user"  # a name of its own, so that a file called random.py hides nothing


@dataclass(frozen=True)
class UserCode:
    module: str
    folder: str  # not a Path, since Linux cannot unpickle that of Windows
    sha256: str
    sources: dict[str, Source] = field(compare=False, repr=False)

    @contextmanager
    def running(self) -> Iterator[Namespace]:
        """While this lasts, imports find this code's modules, and no other solver's."""
        namespace = _NAMESPACES.setdefault(self, Namespace(self.folder, self.sources))
        with namespace.entered():
            yield namespace

    def load(self) -> ModuleType:
        with self.running():
            return _imported(self.module)


_NAMESPACES: dict[UserCode, Namespace] = {}


def find_user_code(where: str, folder: Path) -> UserCode:
    """A file or module in `folder`, or an installed one, with all of the user's that it imports."""
    path = folder / (where if where.endswith(".py") else f"{where}.py").replace("\\", "/")
    if path.is_file():
        module, folder = _MAIN, path.parent.absolute()
        namespace = Namespace(str(folder), {module: Source.read(path)})
    elif where.endswith(".py") or not all(part.isidentifier() for part in where.split(".")):
        raise InputError(f"{path}: no such file; paths start from the configuration's folder")
    else:
        module, folder, top = where, folder.absolute(), where.split(".")[0]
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
    with namespace.entered():
        _imported(module)  # only running it shows where it puts `sys.path`
        namespace.adopt_imports()
    listing = [(name, source.code) for name, source in sorted(namespace.sources.items())]
    sha256 = hashlib.sha256(repr(listing).encode()).hexdigest()
    code = UserCode(module, str(folder), sha256, namespace.sources)
    _NAMESPACES[code] = namespace
    return code


def describe_failure(error: BaseException) -> str:
    """One line for an exception in a user's code: what it was, and the last line of theirs."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not (frame.filename.startswith("<") or is_library(frame.filename))
    ]
    where = ""
    if frames:
        file = frames[-1].filename.removeprefix(os.getcwd() + os.sep)
        where = f"{file}, line {frames[-1].lineno}: "
    return f"{where}{type(error).__name__}: {error}"


def _imported(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load your code: {describe_failure(error)}; fix it") from None
