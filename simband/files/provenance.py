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

_ARITHMETIC = ("circuit", "link", "solvers", "training")
_PARSER = threading.Lock()  # Python 3.11's fails if two threads of a worker use it at once


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


@cache
def numerics() -> str:
    """A hash of the code that does the arithmetic, without its comments and docstrings.

    Nobody has to remember to raise a version number.
    """
    package = Path(__file__).parents[1]
    files = sorted(file for name in _ARITHMETIC for file in (package / name).rglob("*.py"))
    with _PARSER:
        return fingerprint(*map(_bare_code, files))[:16]


def environment() -> tuple[str, str, str]:
    return numerics(), numpy.__version__, scipy.__version__


def _bare_code(file: Path) -> str:
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            node.body[0] = ast.Pass()
    return ast.unparse(tree)
