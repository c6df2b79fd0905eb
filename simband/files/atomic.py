"""Writing so that a file is whole or absent, and so that earlier results are never lost."""

import contextlib
import errno
import hashlib
import os
import re
import secrets
import shutil
import socket
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

import psutil

from simband.errors import InputError, RunError, SimbandWarning

PREVIOUS = "previous"
_HOST = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
_UNFINISHED = re.compile(rf"\.simband-{_HOST}-(\d+)-\w+\.tmp")


@contextlib.contextmanager
def atomic_file(path: Path, before_replace: Callable[[], None] | None = None) -> Iterator[BinaryIO]:
    """A file that takes its name only once it is whole and on the disk."""
    temporary = path.with_name(f".simband-{_HOST}-{os.getpid()}-{secrets.token_hex(4)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if before_replace:
            before_replace()
        temporary.replace(path)
    except OSError as error:
        raise RunError(
            f"{path}: cannot be written ({error.strerror or error}); "
            "free some space or close the program that holds it, then run the same command again"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path, data: bytes) -> None:
    with atomic_file(path) as file:
        file.write(data)


def prepare_folder(folder: Path) -> None:
    """Make sure that it can be written to, and clear away what killed runs left unfinished."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(0, "Permission denied")
        for path in folder.glob(".simband-*.tmp"):
            match = _UNFINISHED.fullmatch(path.name)
            if match and not psutil.pid_exists(int(match[1])):
                path.unlink(missing_ok=True)
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise RunError(
                f"{folder}: cannot be made ({error.strerror}); free some space"
            ) from None
        raise InputError(
            f"{folder}: cannot be used as a folder ({error.strerror}); choose another place"
        ) from None


def keep_earlier(path: Path, why: str) -> None:
    """Copy a file that is about to be replaced into `previous/`, and say so."""
    number = 1
    while (kept := path.parent / PREVIOUS / f"{path.stem}-{number}{path.suffix}").exists():
        number += 1
    with atomic_file(kept) as copy, path.open("rb") as original:
        shutil.copyfileobj(original, copy)
    warnings.warn(f"{path} {why}; it is kept as {kept}", SimbandWarning, stacklevel=2)
