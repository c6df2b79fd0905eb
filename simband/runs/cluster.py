"""Workers on a Dask cluster."""

import contextlib
import logging
import math
import pickle
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from simband.errors import InputError, RunError, warn
from simband.runs.job import Job, run_job
from simband.runs.pool import Pool

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2
_EVERYWHERE = "on the client and on every worker"


class ClusterPool(Pool):
    """Dask runs a job again when its worker leaves, but soon blames the job for that.

    Workers that share a time limit leave in a wave, and a job may meet many of them.
    """

    wave_seconds = 60.0

    def __init__(self, address: str, timeout_minutes: float) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask; install it with: pip install "dask[distributed]" '
                "(simband's extra 'cluster')"
            ) from None
        self._address = address
        self._timeout_minutes = timeout_minutes
        self._quiet = contextlib.ExitStack()
        self._quiet.enter_context(_dask_silenced())
        try:
            self._client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, AssertionError):
            self._quiet.close()
            raise InputError(
                f"--scheduler: no Dask scheduler answers at '{address}'; "
                "start one, and give its address as tcp://HOST:PORT"
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._threads = -1  # until they are counted
        self._counted = -math.inf
        self._deadline = math.inf  # until a worker has left: the first may be queued for hours
        self._checked: set[str] = set()
        try:
            self.check_alive()
        except BaseException:
            self.close()
            raise

    def submit(self, job: Job) -> Future[Any]:
        try:
            return self._executor.submit(pickle.loads, pickle.dumps(_RunWhenUnpickled(job)))
        except Exception as error:
            raise self._gone() from error

    def was_lost(self, future: Future[Any]) -> bool:
        from distributed import KilledWorker

        if future.cancelled() or (self._client.status != "running" and future.exception()):
            raise self._gone()
        if "No module named 'simband" in str(future.exception()):
            raise RunError(
                f"a worker of {self._address} lacks simband, or has another version of it; "
                f"install the same one {_EVERYWHERE}"
            )
        self._threads = max(self._threads, 1)  # its worker may come and go between two counts
        return isinstance(future.exception(), KilledWorker)

    def check_alive(self) -> None:
        if time.monotonic() - self._counted < _RECOUNT_SECONDS:
            return
        try:
            by_worker = self._client.nthreads(callback_timeout=120)
        except Exception as error:
            raise self._gone() from error
        if by_worker.keys() - self._checked:
            self._check_versions()
        threads = sum(by_worker.values())
        if threads == 0:
            self._wait_for_workers()
        self._threads = threads
        self.capacity = 2 * threads + 2
        self._counted = time.monotonic()

    def close(self) -> None:
        with self._quiet, contextlib.suppress(Exception):  # the scheduler may be gone already
            self._client.close(timeout=_CONNECT_SECONDS)

    def _wait_for_workers(self) -> None:
        minutes = f"{self._timeout_minutes:g} min"
        if self._threads < 0:
            warn(f"{self._address} has no workers yet; waiting for the first")
        elif self._threads > 0:
            self._deadline = time.monotonic() + 60 * self._timeout_minutes
            warn(f"{self._address} has no workers now; waiting {minutes} for some")
        if time.monotonic() >= self._deadline:
            raise RunError(
                f"all workers of {self._address} have been gone for {minutes}; start new ones or "
                "raise --worker-timeout, and run the same command again: a sweep resumes from its "
                "finished jobs"
            )

    def _check_versions(self) -> None:
        """Another Python may crash on a job's bytecode. Other libraries change only last bits."""
        try:
            versions = self._client.get_versions(packages=["scipy"])
        except OSError:  # a worker has just left, so ask again later
            return
        ours = versions["client"]["packages"]
        for address, found in versions["workers"].items():
            theirs = found["packages"]
            if theirs["python"].split(".")[:2] != ours["python"].split(".")[:2]:
                raise RunError(
                    f"the worker at {address} runs Python {theirs['python']}, and the client "
                    f"{ours['python']}; use one version {_EVERYWHERE}"
                )
            for name in "numpy", "scipy", "distributed":
                if theirs.get(name) != ours.get(name):
                    # Without the address, so that a hundred workers give one warning.
                    warn(
                        f"the cluster has {name} {theirs.get(name)}, and the client {ours[name]}; "
                        f"if jobs fail or the last bits matter, use one version {_EVERYWHERE}"
                    )
            self._checked.add(address)

    def _gone(self) -> RunError:
        return RunError(
            f"lost the scheduler at {self._address}; finished work is kept for the next run"
        )


@contextlib.contextmanager
def _dask_silenced() -> Iterator[None]:
    """We say what went wrong in one line, and compare the versions that matter ourselves."""
    with contextlib.ExitStack() as restore:
        restore.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Mismatched versions found")
        for name in list(logging.root.manager.loggerDict):
            if name.startswith(("distributed", "tornado", "asyncio")):
                logger = logging.getLogger(name)
                restore.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
        yield


class _RunWhenUnpickled:
    """As bytes, a job passes the scheduler unopened, and a worker that cannot open it says so."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return run_job, (self._job,)
