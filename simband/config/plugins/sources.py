"""Python modules as source text, and which of them are the user's own."""

import ast
import sysconfig
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import NamedTuple

_OURS_AND_PYTHONS = (Path(__file__).parents[2], Path(sysconfig.get_path("stdlib")))


class Source(NamedTuple):
    path: str
    code: bytes

    @staticmethod
    def read(path: Path) -> "Source":
        """A folder with no `__init__.py` gets an empty one."""
        return Source(str(path.absolute()), path.read_bytes() if path.is_file() else b"")


def is_library(path: str) -> bool:
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)
    return is_installed or any(map(Path(path).is_relative_to, _OURS_AND_PYTHONS))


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
