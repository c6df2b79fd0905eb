"""The program's entry, which turns every way to end into one line and an exit code."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import click

from simband.cli.commands import simband
from simband.errors import InputError, RunError, SimbandWarning

FAILED = 1
BAD_INPUT = 2
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_GRACE_SECONDS = 6
_AFTER_A_STOP = {
    "sweep": "A sweep keeps its finished work: the same command resumes it.",
    "train": "The model is written when its training ends. Before that, nothing is kept.",
    "solve": "No solution was written.",
}


class Stopped(BaseException):
    """Ctrl-C, or a batch queue's SIGTERM."""


def main() -> NoReturn:
    # Set before NumPy loads, and inherited by workers: no idle threads are ever started.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # threadpoolctl cannot limit Accelerate, the BLAS of macOS, so this is its only limit.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    signals = _catch_signals()
    _show_warnings_as_lines()
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            # Windows would write a file in its code page. That, like a legacy console, has no λ.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    try:
        simband.main(prog_name="simband", standalone_mode=False)
    except BaseException as error:
        # A library may turn our `Stopped` into an error of its own, so ask the signals first.
        if signals:
            for number in _SIGNALS:
                signal.signal(number, signal.SIG_IGN)
            _say(f"Interrupted. {_AFTER_A_STOP.get(''.join(sys.argv[1:2]), '')}".strip())
            sys.exit(128 + signals[0])
        if isinstance(error, SystemExit) or os.environ.get("SIMBAND_DEBUG"):
            raise
        sys.exit(_report(error))
    sys.exit(0)


def _report(error: BaseException) -> int:
    if type(error).__name__ == "NoArgsIsHelpError":  # only newer versions of Click have it
        click.echo(str(error))
        return 0
    if isinstance(error, click.UsageError):
        command = error.ctx.command_path if error.ctx else "simband"
        _say(f"Error: {error.format_message()} See '{command} --help'.")
        return BAD_INPUT
    if isinstance(error, InputError | RunError):
        _say(f"Error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    if isinstance(error, MemoryError):
        _say("Error: out of memory; use fewer --workers, or a smaller system")
    else:
        _say(f"Error: {type(error).__name__}: {error} (set SIMBAND_DEBUG=1 for details)")
    return FAILED


def _catch_signals() -> list[int]:
    received: list[int] = []

    def stop(number: int, frame: Any) -> None:
        received.append(number)
        # A finaliser or a library may swallow the exception, so the signal comes again.
        _later(0.5, lambda: signal.raise_signal(number))
        if len(received) == 1:
            # An exception at the wrong moment can leave a lock held, and the cleaning up stuck.
            # Files are whole at any moment and workers die with us, so it is safe to just leave.
            _later(_GRACE_SECONDS, lambda: os._exit(128 + number))
        if not _is_stopping():
            raise Stopped

    for number in _SIGNALS:
        signal.signal(number, stop)
    sys.unraisablehook = lambda error: None if received else sys.__unraisablehook__(error)
    return received


def _later(seconds: float, action: Callable[[], Any]) -> None:
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    timer.start()


def _is_stopping() -> bool:
    """Whether the cleaning up is under way, which a second signal must not cut short."""
    error = sys.exc_info()[1]
    while error and not isinstance(error, Stopped):
        error = error.__context__
    return error is not None


def _show_warnings_as_lines() -> None:
    shown = set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _say(f"Warning: {message}")

    warnings.showwarning = show
    warnings.simplefilter("always", SimbandWarning)


def _say(message: str) -> None:
    click.echo(" ".join(message.splitlines()), err=True)
