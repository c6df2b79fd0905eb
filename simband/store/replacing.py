"""The one way in which a file is written: whole or not at all, and with nothing lost."""

import contextlib
import errno
import filecmp
import hashlib
import os
import re
import secrets
import shutil
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import psutil
from filelock import FileLock

from simband.errors import InputError, RunError, warn

Destination = AbstractContextManager[BinaryIO]

_LOCK_SECONDS = 20
_HOST = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
_UNFINISHED = re.compile(rf"\.simband-{_HOST}-(\d+)-\w+\.tmp")
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)  # seconds; a virus scanner or a reader soon lets go


@contextlib.contextmanager
def atomic_file(
    path: Path,
    before_replace: Callable[[Path], None] | None = None,
    *,
    retry: bool = True,
    like: Path | None = None,
) -> Iterator[BinaryIO]:
    """A file that takes its name only once it is whole and on the disk.

    `before_replace` is given the finished file. A symbolic link stays, and its target is replaced.
    A file that has these bytes already is left alone, so a viewer may hold it, even on Windows.
    The new file has the permissions of the one that it replaces, or of the one that it is `like`.
    """
    check_replaceable(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".simband-{_HOST}-{os.getpid()}-{secrets.token_hex(4)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("x+b") as file:
            with contextlib.suppress(OSError):  # there is none, or the disk knows no permissions
                shutil.copymode(like or target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if before_replace:
            before_replace(temporary)
        if not have_same_bytes(temporary, target):
            _when_free(lambda: temporary.replace(target), retry)
    except OSError as error:
        fix = "free some space"
        if isinstance(error, PermissionError):
            fix = "close the program that holds it, or make it writable"
        raise RunError(
            f"{path}: cannot be written ({error.strerror or error}); "
            f"{fix}, then run the same command again"
        ) from None
    finally:
        discard(temporary)


def write_bytes(path: Path, data: bytes) -> None:
    with atomic_file(path) as file:
        file.write(data)


def have_same_bytes(one: Path, other: Path) -> bool:
    try:
        return filecmp.cmp(one, other, shallow=False)
    except OSError:
        return False


@contextlib.contextmanager
def replacing(
    path: Path,
    are_same: Callable[[Path, Path], bool] = have_same_bytes,
    lock: Path | None = None,
) -> Iterator[BinaryIO]:
    """A new file at `path`. An earlier one that differs is copied to `previous/`.

    Runs that share a `lock` take turns.
    """
    with contextlib.ExitStack() as held:

        def keep_if_different(new: Path) -> None:
            if lock:
                # Some cluster file systems have no locks, and the result matters more.
                with contextlib.suppress(OSError, NotImplementedError):
                    held.enter_context(FileLock(lock, timeout=_LOCK_SECONDS))
            if path.exists() and not are_same(path, new):
                _keep(path)

        with atomic_file(path, keep_if_different) as file:
            yield file


@dataclass(frozen=True)
class Output:
    """A figure, a page or an export that is ready to be written."""

    path: Path
    data: bytes
    mark: bytes  # a pattern that simband's own files of this kind have
    is_named: bool = False  # whether the user named it, and so may replace any file or link

    def check(self) -> None:
        """Raise `InputError` if writing it would harm a file."""
        check_replaceable(self.path, None if self.is_named else self.path.parent)
        if not self.is_named and self._holds_another_file():
            raise InputError(
                f"{self.path}: was not written by simband, and is left alone; move it away, or "
                "write to another place"
            )

    def write(self) -> None:
        self.check()
        if self._holds_another_file():
            warn(f"{self.path} was not written by simband; it is kept as {_keep(self.path)}")
        with replacing(self.path) as file:
            file.write(self.data)

    def _holds_another_file(self) -> bool:
        try:
            return self.path.exists() and not re.search(self.mark, self.path.read_bytes())
        except OSError:
            return True


def write_all(outputs: Sequence[Output]) -> None:
    """If any is refused, none is written."""
    for output in outputs:
        output.check()
    for output in outputs:
        output.write()


def _keep(path: Path) -> Path:
    number = 1
    while os.path.lexists(kept := path.parent / "previous" / f"{path.stem}-{number}{path.suffix}"):
        number += 1
    latest = kept.with_stem(f"{path.stem}-{number - 1}")
    if have_same_bytes(path, latest):  # from a try that failed since a viewer held the file
        return latest
    check_replaceable(kept, path.parent)
    with path.open("rb") as original, atomic_file(kept, like=path) as copy:
        shutil.copyfileobj(original, copy)
    return kept


def discard(path: Path) -> None:
    """Delete a file that is no longer needed. If a program holds it, it stays and does no harm."""
    with contextlib.suppress(OSError):
        _when_free(path.unlink)


def _when_free(change: Callable[[], object], retry: bool = True) -> None:
    """Windows refuses to replace or delete a file while any program has it open."""
    for pause in _PAUSES if retry else ():
        with contextlib.suppress(PermissionError):
            change()
            return
        time.sleep(pause)
    change()


def check_replaceable(path: Path, within: Path | None = None) -> None:
    """A file whose name simband chose must stay `within` its folder, whatever links lie there."""
    if within is not None:
        check_inside(path, within)
    if os.path.exists(path) and not os.path.isfile(path):
        kind = "a folder" if path.is_dir() else "a device or a pipe"
        raise InputError(f"{path}: is {kind}, and is left alone; name a file")
    for folder in path.parents:
        if os.path.exists(folder) and not os.path.isdir(folder):
            raise InputError(
                f"{folder}: cannot be used as a folder, and is left alone; choose another place"
            )
    if os.path.islink(os.path.realpath(path)):
        raise InputError(f"{path}: is a loop of symbolic links; name a file")


def check_inside(path: Path, folder: Path) -> None:
    if not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder)):
        raise InputError(
            f"{path}: a link leads it out of its folder, and simband does not follow that; "
            "remove the link, or write to another place"
        )


def prepare_folder(folder: Path) -> None:
    """Make sure that it can be written to, and clear away what killed runs left unfinished."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(0, "Permission denied")
        for path in folder.glob(".simband-*.tmp"):
            match = _UNFINISHED.fullmatch(path.name)
            if match and not psutil.pid_exists(int(match[1])):
                discard(path)
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise RunError(
                f"{folder}: cannot be made ({error.strerror}); free some space"
            ) from None
        raise InputError(
            f"{folder}: cannot be used as a folder ({error.strerror}); choose another place"
        ) from None
