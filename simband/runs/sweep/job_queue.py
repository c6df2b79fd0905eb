"""Running a plan: recall what is stored, compute the rest, and write the result."""

import contextlib
import heapq
import itertools
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from simband.errors import InputError, warn
from simband.files.provenance import fingerprint
from simband.files.results.folder import Results
from simband.files.results.hdf5_writing import result_at
from simband.files.results.model_file import StoredModel, write_model
from simband.files.results.sweep_file import SweepResult, read_sweep, write_sweep
from simband.jobs.job import Job, JobResult, StartJob, TrainJob
from simband.jobs.pool import Pool
from simband.runs.progress import Progress
from simband.runs.sweep.entry import Entry
from simband.runs.sweep.plan import Plan, check_serves
from simband.runs.sweep.table import SweepTable
from simband.runs.train import warn_of_skipped
from simband.solvers.solver import PreparedStart
from simband.solvers.starts import StartRequest
from simband.training.model import Model

_SNAPSHOT_SECONDS = 5
_Place = tuple[int, int, str]  # in the queue: a turn, the order of arrival, and a job's key


class _Batch(NamedTuple):
    entry: Entry
    first: int
    size: int


class JobQueue:
    """Each finished job is stored at once, so a run that is stopped loses only those under way."""

    def __init__(self, plan: Plan, results: Results) -> None:
        self.plan, self._results = plan, results
        self._models: dict[str, Model] = {}
        self._untrained: list[Entry] = []  # one for each model, the longest last
        self._waiting: dict[str, list[Entry]] = defaultdict(list)  # for a model, by its key
        self._missing: dict[str, list[_Batch]] = {}  # by key: twins share one job
        self._ready: list[_Place] = []  # a heap
        self._starts: dict[StartRequest, PreparedStart] = {}
        self._awaiting_start: dict[StartRequest, list[_Place]] = defaultdict(list)
        self._arrivals = itertools.count()
        self._handed_out: dict[Job, str] = {}
        self._is_timed = "time" in plan.sweep.plots
        self._is_traced = "convergence" in plan.sweep.plots
        self._last_snapshot = -float("inf")
        self.computed = self.reused = 0
        self.replaced: SweepResult | None = None  # an earlier result of the same settings

    def check_fitted(self, pool: Pool) -> None:
        """A user's `check_serves` may judge what `fit` learned, so train and ask it beforehand."""
        entries = [entry for entry in self.plan.entries if entry.judges_its_model]
        self._recall_models(entries)
        for job, outcome in pool.completed(self._next_training):
            self._trained(job, outcome)
        for entry in entries:
            check_serves(self.plan, entry, entry.solver_from(self._model_of(entry)))

    def run(self, pool: Pool, progress: Progress) -> SweepResult:
        entries, table = self.plan.entries, SweepTable(self.plan, self._results.folder)
        self._recall_models(entries)
        for entry in entries:
            if entry.training and entry.training.key not in self._models:
                self._waiting[entry.training.key].append(entry)
            else:
                self._queue(entry, table)
        later = sum(len(entry.batches) for waiting in self._waiting.values() for entry in waiting)
        progress.reset(total=len(self._untrained) + len(self._missing) + later)
        for job, outcome in pool.completed(self._next_job):
            if isinstance(job, StartJob):
                self._starts[job.request] = outcome.value
                for place in self._awaiting_start.pop(job.request):
                    heapq.heappush(self._ready, place)
                continue
            if isinstance(job, TrainJob):
                self._trained(job, outcome)
                for entry in self._waiting.pop(job.key):
                    progress.update(len(entry.batches) - self._queue(entry, table))
            else:
                self._solved(job, outcome, table)
            progress.update()
        return self._publish(table.result())

    def _recall_models(self, entries: Sequence[Entry]) -> None:
        by_key = {entry.training.key: entry for entry in entries if entry.training}
        for key, entry in by_key.items():
            if key in self._models:
                continue
            if stored := self._results.recall_model(key):
                self._models[key] = stored.model
                self.reused += 1
            else:
                self._untrained.append(entry)
        self._untrained.sort(key=_length)

    def _queue(self, entry: Entry, table: SweepTable) -> int:
        """Returns the number of new jobs."""
        model, before = self._model_of(entry), len(self._missing)
        learned = entry.learned(model)
        timed_in = self.plan.sweep.name if self._is_timed else None
        for first, size in entry.batches:
            key = fingerprint(entry.key, learned, first, size, timed_in, self._is_traced)
            if key in self._missing:
                self._missing[key].append(_Batch(entry, first, size))
            elif arrays := self._results.recall_arrays(key):
                table.enter(entry, first, arrays)
                self.reused += 1
            else:
                self._missing[key] = [_Batch(entry, first, size)]
                # Where times are compared, points take turns, so a drift in speed hits them alike.
                turn = first if self._is_timed else 0
                heapq.heappush(self._ready, (turn, next(self._arrivals), key))
        return len(self._missing) - before

    def _next_job(self) -> Job | None:
        # Points finish as early as they can. The longest training goes first, to shorten the tail.
        while self._ready and not (self._is_timed and self._waiting):
            place = heapq.heappop(self._ready)
            entry, first, size = self._missing[place[-1]][0]
            solver = entry.solver_from(self._model_of(entry))
            if request := entry.test.start_request(entry.method, solver):
                if request not in self._starts:
                    self._awaiting_start[request].append(place)
                    if len(self._awaiting_start[request]) > 1:
                        continue
                    return StartJob(entry.method, entry.setup, request)
                solver = replace(solver, prepared_start=self._starts[request])
            job = entry.job(first, size, solver, self._is_traced)
            self._handed_out[job] = place[-1]
            return job
        return self._next_training()

    def _next_training(self) -> Job | None:
        return self._untrained.pop().training_job() if self._untrained else None

    def _model_of(self, entry: Entry) -> Model | None:
        return self._models[entry.training.key] if entry.training else None

    def _trained(self, job: Job, outcome: JobResult) -> None:
        assert isinstance(job, TrainJob)
        if _may_be_kept(job, outcome):
            self._results.remember_model(job.key, StoredModel(job.method.name, outcome.value))
        self._models[job.key] = outcome.value
        self.computed += 1

    def _solved(self, job: Job, outcome: JobResult, table: SweepTable) -> None:
        key = self._handed_out.pop(job)
        if _may_be_kept(job, outcome):
            self._results.remember_arrays(key, outcome.value)
        for entry, first, _ in self._missing.pop(key):
            table.enter(entry, first, outcome.value)
        self.computed += 1
        if table.is_finished(entry) and time.monotonic() > self._last_snapshot + _SNAPSHOT_SECONDS:
            self._results.write_snapshot(table.result())
            self._last_snapshot = time.monotonic()

    def _publish(self, result: SweepResult) -> SweepResult:
        results = self._results
        for name, job in {entry.model_file: entry.training for entry in self.plan.entries}.items():
            if job:
                stored = StoredModel(job.method.name, self._models[job.key])
                # The sweep's own file draws the warning, if there is one.
                write_model(result_at(results.folder / name, results.lock, is_routine=True), stored)
                warn_of_skipped(name, stored.model)
        path = results.sweep_path(result.name)
        with contextlib.suppress(InputError):  # there is none, or it is damaged
            earlier = read_sweep(path)
            self.replaced = earlier if earlier.has_settings_of(result) else None
        write_sweep(result_at(path, results.lock, is_routine=bool(self.replaced)), result)
        results.discard_snapshot(result.name)
        return result


def _may_be_kept(job: Job, outcome: JobResult) -> bool:
    for path in outcome.unwatched:
        warn(
            f"your code imports {path} in a way that hides edits to it, so the jobs of "
            f"{job.method.name} are not kept for resuming; import Python files at the top"
        )
    return not outcome.unwatched


def _length(entry: Entry) -> int:
    assert entry.training
    solver, system = entry.training.setup.solver, entry.training.setup.system
    return solver.stages * solver.outer * system.layers * system.atoms**2
