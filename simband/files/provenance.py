"""Fingerprints: stored work is reused only if everything that determined it is the same."""

import ast
import hashlib
import json
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy
import scipy

_PACKAGE = Path(__file__).parents[1]
_ONLY_SHOWS = ("examples", "report", "cli")  # all other code decides numbers
_PARSER = threading.Lock()  # Python 3.11's fails if two threads of a worker use it at once


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


@cache
def numerics() -> str:
    """A hash of the code that decides the numbers, without its comments and docstrings.

    It is for resuming only, so that nobody has to remember to raise a version number.
    """
    names = sorted(file.relative_to(_PACKAGE).parts for file in _PACKAGE.rglob("*.py"))
    # macOS leaves a binary `._name.py` beside each file that it copies to a foreign disk.
    names = [name for name in names if not any(part.startswith(".") for part in name)]
    files = [_PACKAGE.joinpath(*name) for name in names if name[0] not in _ONLY_SHOWS]
    with _PARSER:
        return fingerprint(*map(_bare_code, files))[:16]


def environment() -> tuple[str, str, str]:
    return numerics(), numpy.__version__, scipy.__version__


def _bare_code(file: Path) -> str:
    return _outline(ast.parse(file.read_bytes()))


def _outline(node: Any) -> str:
    """The tree as text that is the same in every Python, as `ast.unparse` and `ast.dump` are not.

    Newer versions add fields, which are empty or 0 in code that older ones can run.
    """
    if isinstance(node, list):
        return ",".join(filter(None, map(_outline, node)))
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # some versions pad an f-string with empty parts
        return f"f({_outline([part for part in node.values if _outline(part) != repr('')])})"
    if not isinstance(node, ast.AST):
        return ascii(node) if node else ""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):  # a docstring
        return ""
    parts = ((name, _outline(getattr(node, name, None))) for name in node._fields)
    return f"{type(node).__name__}({' '.join(f'{name}={text}' for name, text in parts if text)})"
