"""Fingerprints: stored work is reused only if everything that determined it is the same."""

import hashlib
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy
import scipy

_PACKAGE = Path(__file__).parents[1]
_ONLY_SHOWS = ("examples", "report", "cli")  # all other code decides numbers
# A docstring or a comment, or else in a group any other string, in which a # begins no comment.
# Python's own parser would add a third of a second to each command and each worker.
_PROSE_OR_STRING = re.compile(
    r"""^ *"{3}(?s:.*?)"{3}$|#.*|("{3}(?s:.*?)"{3}|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')""",
    re.MULTILINE,
)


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
    return fingerprint(*map(_bare_code, files))[:16]


def environment() -> tuple[str, str, str]:
    return numerics(), numpy.__version__, scipy.__version__


def _bare_code(file: Path) -> str:
    code = _PROSE_OR_STRING.sub(r"\1", file.read_text("utf-8"))
    return "\n".join(line.rstrip() for line in code.splitlines() if line.strip())
