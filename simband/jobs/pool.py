"""Running jobs, wherever the workers are."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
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
