"""Workers on a Dask cluster."""

import contextlib
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from simband.errors import InputError, RunError, warn
from simband.files.provenance import numerics
from simband.jobs.job import Job, run_job
from simband.jobs.pool import Pool

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2


class ClusterPool(Pool):
    """Dask itself runs a job again when its worker dies."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install it with: pip install 'dask[distributed]' "
                "(simband's extra 'cluster')"
            ) from None
        for name in list(logging.root.manager.loggerDict):  # we say what went wrong, in one line
            if name.startswith(("distributed", "tornado", "asyncio")):
                logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        self._address = address
        try:
            self._client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, AssertionError):
            raise InputError(
                f"--scheduler: no Dask scheduler answers at '{address}'; "
                "start one, and give its address as tcp://HOST:PORT"
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted = -1, -float(_RECOUNT_SECONDS)
        self._probed: set[str] = set()
        try:
            self._check_scheduler()
            self.check_alive()
        except BaseException:
            self.close()
            raise

    @property
    def capacity(self) -> int:
        return 2 * self._threads + 2

    def submit(self, job: Job) -> Future[Any]:
        try:
            return self._executor.submit(run_job, job)  # type: ignore[no-any-return]
        except Exception as error:
            raise self._gone() from error

    def was_lost(self, future: Future[Any]) -> bool:
        from distributed import KilledWorker

        if future.cancelled() or (self._client.status != "running" and future.exception()):
            raise self._gone()
        if isinstance(future.exception(), KilledWorker):
            raise RunError("workers keep dying on one job; give them more memory, and run again")
        return False

    def check_alive(self) -> None:
        if time.monotonic() - self._counted < _RECOUNT_SECONDS:
            return
        try:
            by_worker = self._client.nthreads(callback_timeout=120)
        except Exception as error:
            raise self._gone() from error
        self._check_workers(by_worker.keys() - self._probed)
        threads = sum(by_worker.values())
        if threads == 0 and self._threads != 0:
            warn(f"{self._address} has no workers now; waiting for some")
        self._threads, self._counted = threads, time.monotonic()

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the scheduler may be gone already
            self._client.close(timeout=_CONNECT_SECONDS)

    def _check_scheduler(self) -> None:
        """It unpacks each job on its way, so it needs simband too."""
        try:
            answer = self._client.run_on_scheduler(_probe())
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
        _check_answer(f"the scheduler at {self._address}", answer)

    def _check_workers(self, addresses: set[str]) -> None:
        """Dask would wait for ever on a worker that cannot unpack its job."""
        answers = {}
        if addresses:
            with contextlib.suppress(Exception):  # one has just left; ask again later
                answers = self._client.run(_probe(), workers=[*addresses], on_error="return")
        for address, answer in answers.items():
            if not isinstance(answer, OSError):
                _check_answer(f"the worker at {address}", answer)
                self._probed.add(address)

    def _gone(self) -> RunError:
        return RunError(
            f"lost the scheduler at {self._address}; finished work is kept for the next run"
        )


def _probe() -> Callable[[], str]:
    def numerics_there() -> str:  # a local function travels as code, and so needs no simband
        try:
            from simband.jobs.job import numerics  # type: ignore[attr-defined]
        except ImportError as error:
            return f"{type(error).__name__}: {error}"
        return numerics()

    return numerics_there


def _check_answer(who: str, answer: object) -> None:
    if answer != numerics():
        is_hash = isinstance(answer, str) and answer.isalnum()
        problem = "runs another version of" if is_hash else f"fails with '{answer}', so it lacks"
        raise RunError(
            f"{who} {problem} simband; install the same one on the scheduler and on every worker"
        )
