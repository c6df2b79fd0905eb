"""Running jobs in this process, or in others on this machine.

Those are the standard library's pool, not loky's. That is a fork of it, in which one dead worker
also fails every job under way, so the retries and the handling of signals would stay ours.
"""

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

from simband.circuit.threads import one_blas_thread
from simband.errors import RunError
from simband.jobs.job import Job, JobResult, run_job

_MOST_TRIES = 4


class Pool:
    """This one runs each job in this process. Its subclasses have workers."""

    capacity = 1  # the jobs to hand out at once; the others wait unmade, and take no memory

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
        tries: Counter[int] = Counter()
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
                    tries.pop(id(job), None)
                    continue
                tries[id(job)] += 1
                if tries[id(job)] == _MOST_TRIES:
                    raise RunError(
                        f"workers keep dying on {job.setup.method.name}; if memory ran out, "
                        "use fewer --workers. Finished work is kept for the next run"
                    )
                running[self.submit(job)] = job
            self.check_alive()

    def run(self, job: Job) -> JobResult:
        waiting = iter([job])
        ((_, result),) = self.completed(lambda: next(waiting, None))
        return result


class _OwnProcesses(SpawnContext):
    """Remembers the processes that it makes, since the program may have others."""

    def __init__(self) -> None:
        self.made: list[SpawnProcess] = []

    def Process(self, **arguments: Any) -> SpawnProcess:  # type: ignore[override]
        self.made.append(SpawnProcess(**arguments))
        return self.made[-1]


class LocalPool(Pool):
    """Processes are spawned, as on macOS and Windows, and only once there is a job."""

    def __init__(self, workers: int) -> None:
        self.capacity = 2 * workers
        self._workers = workers
        self._executor: ProcessPoolExecutor | None = None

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
            for process in self._context.made:
                if process.is_alive():
                    process.kill()
            self._executor.shutdown()
            self._executor = None

    def _submit(self, job: Job) -> Future[Any]:
        with _handlers_deferred():
            if self._executor is None:
                self._context = _OwnProcesses()
                self._executor = ProcessPoolExecutor(self._workers, self._context, _start_worker)
            with _interrupts_masked(), _script_hidden():
                return self._executor.submit(run_job, job)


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


@contextlib.contextmanager
def _script_hidden() -> Iterator[None]:
    """A new worker would run the user's script again, which no job needs and few scripts expect."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means

    def die_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=die_with_parent, daemon=True).start()
