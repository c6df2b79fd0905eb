"""Running jobs in this process, or in others on this machine."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import loky
import psutil

from simband.circuit.threads import one_blas_thread
from simband.errors import RunError
from simband.runs.job import Job, JobResult, run_job

_MOST_TRIES = 4


class Pool:
    """This one runs each job in this process. Its subclasses have workers."""

    capacity = 1  # the jobs to hand out at once; the others wait unmade, and take no memory
    wave_seconds = 0.0  # workers that die within this time count as one loss of a job

    def submit(self, job: Job) -> Future[Any]:
        future: Future[Any] = Future()
        with one_blas_thread():  # it gives the user's setting back, which a job does not
            future.set_result(run_job(job))
        return future

    def was_lost(self, future: Future[Any]) -> bool:
        """Whether a finished job failed only since a worker died, and should be run again."""
        return False

    def check_alive(self) -> None:
        """Raise `RunError` if no job can ever finish."""

    def close(self) -> None:
        """Stop at once, and leave no worker behind."""

    def completed(self, next_job: Callable[[], Job | None]) -> Iterator[tuple[Job, JobResult]]:
        """Jobs with their results, as they finish. `next_job` is asked again after each one."""
        running: dict[Future[Any], Job] = {}
        losses: dict[Job, list[float]] = defaultdict(list)  # their times
        while True:
            while len(running) < self.capacity and (job := next_job()):
                if job.can_travel:
                    running[self.submit(job)] = job
                else:
                    running[Pool().submit(job)] = job
                    break  # so that it is handed over before the next one holds this process
            if not running:
                return
            done, _ = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
            # Hand over what succeeded before a failure ends the run.
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                job = running.pop(future)
                if not self.was_lost(future):
                    yield job, future.result()
                    losses.pop(job, None)
                    continue
                if not losses[job] or time.monotonic() - losses[job][-1] >= self.wave_seconds:
                    losses[job].append(time.monotonic())
                if len(losses[job]) == _MOST_TRIES:
                    raise RunError(
                        f"workers keep dying on {job.setup.method.name}; if memory ran out, "
                        "use fewer or larger workers. Finished work is kept for the next run"
                    )
                running[self.submit(job)] = job
            self.check_alive()

    def run(self, job: Job) -> JobResult:
        waiting = iter([job])
        ((_, result),) = self.completed(lambda: next(waiting, None))
        return result


class LocalPool(Pool):
    """The processes start only once there is a job."""

    def __init__(self, workers: int) -> None:
        self.capacity = 2 * workers
        self._workers = workers
        self._executor: Any = None

    def submit(self, job: Job) -> Future[Any]:
        try:
            return self._submit(job)
        except BrokenProcessPool:
            self.close()
            return self._submit(job)

    def was_lost(self, future: Future[Any]) -> bool:
        return future.cancelled() or isinstance(future.exception(), BrokenProcessPool)

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)
            self._executor = None

    def _submit(self, job: Job) -> Future[Any]:
        if self._executor:
            return self._executor.submit(run_job, job)
        # loky renews a worker whose memory has grown, which is harmless.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
        start = {"initializer": _start_worker, "initargs": (os.getpid(), os.getcwd())}
        with _handlers_deferred(), _away_from_the_users_files():
            self._executor = loky.ProcessPoolExecutor(self._workers, **start)
            with _interrupts_masked():
                return self._executor.submit(run_job, job)


@contextlib.contextmanager
def _away_from_the_users_files() -> Iterator[None]:
    """A new Python imports from its folder first, where a user's signal.py would kill it."""
    folder = os.getcwd()
    os.chdir(Path(__file__).parent.parent / "cli")
    try:
        yield
    finally:
        os.chdir(folder)


@contextlib.contextmanager
def _handlers_deferred() -> Iterator[None]:
    """A handler that raises while a worker is half made leaves it to die with a traceback.

    A mask does not prevent that: another thread takes the signal, and the handler still runs here.
    """
    arrived: list[int] = []
    try:
        with contextlib.ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():  # handlers run in no other
                for number in signal.SIGINT, signal.SIGTERM:
                    if callable(handler := signal.getsignal(number)):
                        restore.callback(signal.signal, number, handler)
                        signal.signal(number, lambda number, frame: arrived.append(number))
            yield
    finally:
        for late in arrived:
            signal.raise_signal(late)


@contextlib.contextmanager
def _interrupts_masked() -> Iterator[None]:
    """A new worker inherits the mask, so Ctrl-C cannot reach it even while it starts up."""
    if sys.platform == "win32":  # it has no masks, but a new process inherits this switch
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int, folder: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    os.chdir(folder)

    def die_with_parent() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=die_with_parent, daemon=True).start()
