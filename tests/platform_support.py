"""What a test needs to run on Windows too."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

WINDOWS = sys.platform == "win32"

# Only a process on the same console can send it Ctrl-C.
_CTRL_C = """\
import ctypes, sys
windows = ctypes.windll.kernel32
windows.FreeConsole()
if windows.AttachConsole(int(sys.argv[1])):
    windows.SetConsoleCtrlHandler(None, True)
    windows.GenerateConsoleCtrlEvent(0, 0)
"""


def windows_lacks(what):
    return pytest.mark.skipif(WINDOWS, reason=f"Windows has no {what}")


def press_ctrl_c(process):
    """In the terminal of a process from `support.start`, so its workers get it too."""
    if WINDOWS:
        subprocess.run([sys.executable, "-c", _CTRL_C, str(process.pid)], check=True)
    else:
        os.killpg(process.pid, signal.SIGINT)


def link_or_skip(link, target):
    with contextlib.suppress(OSError):
        Path(link).symlink_to(target)
    if WINDOWS and not Path(link).is_symlink():
        pytest.skip("Windows has no symbolic links outside its developer mode")


@contextlib.contextmanager
def held_open(path):
    """As by a viewer on Windows, where the file then cannot be replaced or deleted."""
    if WINDOWS:
        with open(path, "rb"):
            yield
        return

    def guarded(change):
        def refuse_or_change(*paths):
            if Path(paths[-1]).resolve() == Path(path).resolve():
                raise PermissionError(13, "Access is denied")
            return change(*paths)

        return refuse_or_change

    with mock.patch.multiple(Path, replace=guarded(Path.replace), unlink=guarded(Path.unlink)):
        yield
