"""Fingerprints: stored work is reused only if everything that determined it is the same."""

import contextlib
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy
import scipy

_PACKAGE = Path(__file__).parents[1]
_ONLY_SHOWS = ("examples", "report", "cli")  # all other code decides numbers
_BYTES_AT_ONCE = 2**24


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


@cache
def numerics() -> str:
    """A hash of the code that decides the numbers.

    It is for resuming only, so that nobody has to remember to raise a version number.
    """
    names = sorted(file.relative_to(_PACKAGE).parts for file in _PACKAGE.rglob("*.py"))
    # macOS leaves a binary `._name.py` beside each file that it copies to a foreign disk.
    names = [name for name in names if not any(part.startswith(".") for part in name)]
    files = [_PACKAGE.joinpath(*name) for name in names if name[0] not in _ONLY_SHOWS]
    return fingerprint(*map(file_hash, files))[:16]


def environment() -> tuple[str, str, str]:
    return numerics(), numpy.__version__, scipy.__version__


def file_hash(path: Path) -> str:
    """Without carriage returns, which git adds on Windows."""
    state = hashlib.sha256()
    with contextlib.suppress(OSError), path.open("rb") as file:
        while data := file.read(_BYTES_AT_ONCE):
            state.update(data.replace(b"\r", b""))
    return state.hexdigest()[:16]
