"""Workers on a Dask cluster."""

import contextlib
import logging
import math
import platform
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from simband.errors import InputError, RunError, warn
from simband.files.provenance import environment
from simband.jobs.job import Job, run_job
from simband.jobs.pool import Pool

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2
_EVERYWHERE = "on the client, on the scheduler and on every worker"


class ClusterPool(Pool):
    """Dask itself runs a job again when its worker dies."""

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
        self._probed: set[str] = set()
        try:
            self._check_scheduler()
            self.check_alive()
        except BaseException:
            self.close()
            raise

    def submit(self, job: Job) -> Future[Any]:
        try:
            return self._executor.submit(run_job, job)
        except Exception as error:
            raise self._gone() from error

    def was_lost(self, future: Future[Any]) -> bool:
        from distributed import KilledWorker

        if future.cancelled() or (self._client.status != "running" and future.exception()):
            raise self._gone()
        if isinstance(future.exception(), KilledWorker):
            raise RunError(
                "workers keep dying on one job; give them more memory or a longer time limit, "
                "and run again"
            )
        self._threads = max(self._threads, 1)  # its worker may come and go between two counts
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

    def _check_scheduler(self) -> None:
        """It unpacks each job on its way, so it needs simband too."""
        for probe, check in _PROBES:
            try:
                answer = self._client.run_on_scheduler(probe)
            except OSError as error:
                raise self._gone() from error
            except Exception as error:
                answer = error
            check(f"the scheduler at {self._address}", answer)

    def _check_workers(self, addresses: set[str]) -> None:
        """Dask would wait for ever on a worker that cannot unpack its job."""
        for probe, check in _PROBES:
            answers = {}
            if addresses:
                with contextlib.suppress(Exception):  # one has just left; ask again later
                    answers = self._client.run(probe, workers=[*addresses], on_error="return")
            addresses = {at for at, answer in answers.items() if not isinstance(answer, OSError)}
            for address in addresses:
                check(f"the worker at {address}", answers[address])
        self._probed |= addresses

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


def _check_python(who: str, answer: object) -> None:
    """Dask sends some objects as bytecode, such as a user's own exception, and that may crash."""
    ours = platform.python_version()
    if isinstance(answer, Exception):
        raise RunError(
            f"{who} cannot run a function ({type(answer).__name__}: {answer}); "
            f"install the same Python and Dask {_EVERYWHERE}"
        )
    if str(answer).split(".")[:2] != ours.split(".")[:2]:
        raise RunError(
            f"{who} runs Python {answer}, and the client {ours}; use one version {_EVERYWHERE}"
        )


def _installed() -> dict[str, str]:
    import distributed

    versions = (*environment(), distributed.__version__)  # type: ignore[attr-defined]
    return dict(zip(("simband", "NumPy", "SciPy", "Dask"), versions, strict=True))


def _check_installed(who: str, answer: dict[str, str] | Exception) -> None:
    ours = _installed()
    if isinstance(answer, Exception) or answer["simband"] != ours["simband"]:
        raise RunError(f"{who} {_problem(answer)}; install the same simband {_EVERYWHERE}")
    for name, version in ours.items():
        if answer[name] != version:
            # Without the address, so that a hundred workers give one warning.
            warn(
                f"the cluster has {name} {answer[name]}, and the client {version}; if jobs fail or "
                f"the last bits matter, use one version {_EVERYWHERE}"
            )


def _problem(answer: dict[str, str] | Exception) -> str:
    # A worker's error arrives as a plain Exception that holds its repr, so only the text tells.
    error = str(answer) if type(answer) is Exception else repr(answer)
    if "No module named 'simband'" in error:
        return "lacks simband"
    # Another version may not have the probe, or its module.
    if isinstance(answer, dict) or "'_installed'" in error or "No module named 'simband." in error:
        return "runs another version of simband"
    return f"cannot import simband ({error})"


# Each travels by name. A local function would travel as bytecode, which crashes another Python.
_PROBES: tuple[tuple[Any, Any], ...] = (
    (platform.python_version, _check_python),
    (_installed, _check_installed),
)
