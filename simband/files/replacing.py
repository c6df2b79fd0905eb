"""The one way in which a user's file is replaced: what differs in content is kept aside first."""

import contextlib
import hashlib
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock

from simband.errors import warn
from simband.files.atomic import atomic_file, have_same_bytes

PREVIOUS = "previous"
_LOCK_SECONDS = 20


def bytes_digest(path: Path) -> str:
    state = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**20):
            state.update(block)
    return state.hexdigest()


@contextlib.contextmanager
def replacing(
    path: Path,
    contents: Callable[[Path], str] = bytes_digest,
    lock: Path | None = None,
    is_routine: Callable[[Path], bool] = lambda earlier: False,
) -> Iterator[BinaryIO]:
    """A new file at `path`. An earlier one whose `contents` differ is copied to `previous/`.

    That gets a warning unless it `is_routine`. Runs that share a `lock` take turns.
    """
    with contextlib.ExitStack() as held:

        def keep_if_different(new: Path) -> None:
            if lock:
                # Some cluster file systems have no locks, and the result matters more.
                with contextlib.suppress(OSError, NotImplementedError):
                    held.enter_context(FileLock(lock, timeout=_LOCK_SECONDS))
            if path.exists() and contents(path) != contents(new):
                kept = _keep(path)
                if not is_routine(path):
                    warn(f"{path} held something else; it is kept as {kept}")

        with atomic_file(path, keep_if_different) as file:
            yield file


def replace_bytes(path: Path, data: bytes, mark: bytes | None = None) -> None:
    """An earlier file that bears `mark` is simband's own drawing, and is kept without a word."""

    def is_marked(earlier: Path) -> bool:
        return mark is not None and mark in earlier.read_bytes()

    with replacing(path, is_routine=is_marked) as file:
        file.write(data)


def _keep(path: Path) -> Path:
    number = 1
    while (kept := path.parent / PREVIOUS / f"{path.stem}-{number}{path.suffix}").exists():
        number += 1
    latest = kept.with_stem(f"{path.stem}-{number - 1}")
    if have_same_bytes(path, latest):  # from a try that failed since a viewer held the file
        return latest
    with atomic_file(kept) as copy, path.open("rb") as original:
        shutil.copyfileobj(original, copy)
    return kept
