"""Running a plan: recall what is stored, and compute the rest."""

import heapq
import itertools
import json
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from simband.arrays import Array
from simband.config.setup import Setup
from simband.errors import warn
from simband.runs.checks import check_serves
from simband.runs.job import Job, JobResult, ProbeJob, StartJob, TrainJob, with_learned
from simband.runs.plan import Entry, Plan, learned_digest
from simband.runs.pool import Pool
from simband.runs.progress import progress_bar
from simband.runs.stored_models import saved, to_store
from simband.runs.table import Table
from simband.solvers.solver import PreparedStart
from simband.solvers.starts import StartRequest
from simband.store.folder import ResultsFolder
from simband.store.provenance import fingerprint
from simband.training.model import TrainingStopped

_SNAPSHOT_SECONDS = 5
_Writer = Callable[[int, dict[str, Array]], None]  # takes the first sample of these arrays
_Place = tuple[int, int, str]  # in the queue: a turn, the order of arrival, and a job's key


class _Batch(NamedTuple):
    entry: Entry
    first: int
    size: int


class JobQueue:
    """With a `store`, each finished job is kept at once, and a stopped run loses only the rest."""

    def __init__(self, plan: Plan, store: ResultsFolder | None = None) -> None:
        self.plan = plan
        self.models: dict[str, JobResult] = {}  # by the training's key
        self.computed = 0
        self.reused = 0
        self._store = store
        self._write: _Writer | None = None
        self._next_snapshot = time.monotonic()
        self._is_traced = "convergence" in plan.sweep.plots
        self._is_timed = not {"time", "latency", "throughput"}.isdisjoint(plan.sweep.plots)
        self._untrained: list[Entry] = []  # one for each model, the longest last
        self._waiting: dict[str, list[Entry]] = defaultdict(list)  # for a model, by its key
        self._missing: dict[str, list[_Batch]] = {}  # by key: twins share one job
        self._ready: list[_Place] = []  # a heap
        self._starts: dict[StartRequest, PreparedStart] = {}
        self._awaiting_start: dict[StartRequest, list[_Place]] = defaultdict(list)
        self._arrivals = itertools.count()
        self._handed_out: dict[Job, str] = {}
        self._probed: dict[str, str] = {}  # what the user's code gave, by the probe's key

    @cached_property
    def table(self) -> Table:
        """Made late, so that its size can be checked first."""
        return Table(self.plan)

    def probe(self, pool: Pool) -> None:
        """Before anything is recalled: find what the user's code gives now."""
        setups = [entry.setup for entry in self.plan.entries]
        setups += [entry.training.setup for entry in self.plan.entries if entry.training]
        probes = (ProbeJob.of(setup) for setup in setups if setup.has_own_code)
        waiting = iter({job.key: job for job in probes}.values())
        for job, result in pool.completed(lambda: next(waiting, None)):
            assert isinstance(job, ProbeJob)
            self._probed[job.key] = result.value

    def _stored_key(self, key: str, setup: Setup) -> str:
        if not (self._store and setup.has_own_code):
            return key
        return fingerprint(key, self._probed[ProbeJob.of(setup).key])

    def check_fitted(self, pool: Pool) -> None:
        """A user's `check_serves` may judge what `fit` learned, so train and ask it beforehand."""
        entries = [entry for entry in self.plan.entries if entry.judges_its_model]
        self._recall_models(entries)
        for job, result in pool.completed(self._next_training):
            assert isinstance(job, TrainJob)
            self._trained(job, result)
        for entry in entries:
            check_serves(self.plan, entry, self._setup_of(entry))

    def run(self, pool: Pool, description: str, write: _Writer | None = None) -> None:
        """Fill the table. `write` is given each batch as it comes in, with the whole designs."""
        self._write = write
        self._recall_models(self.plan.entries)
        for entry in self.plan.entries:
            if entry.training and entry.training.key not in self.models:
                self._waiting[entry.training.key].append(entry)
            else:
                self._queue(entry)
        later = sum(len(entry.batches) for waiting in self._waiting.values() for entry in waiting)
        with progress_bar(
            description, "jobs", len(self._waiting) + len(self._missing) + later
        ) as bar:
            for job, result in pool.completed(self._next_job):
                if isinstance(job, StartJob):
                    self._starts[job.request] = result.value
                    for place in self._awaiting_start.pop(job.request):
                        heapq.heappush(self._ready, place)
                elif isinstance(job, TrainJob):
                    self._trained(job, result)
                    bar.update(1 + sum(map(self._queue, self._waiting.pop(job.key))))
                else:
                    self._solved(job, result)
                    bar.update()

    def _recall_models(self, entries: Sequence[Entry]) -> None:
        by_job = {
            entry.training.key: (entry, entry.training) for entry in entries if entry.training
        }
        for key, (entry, job) in by_job.items():
            if key in self.models:
                continue
            stored_key = self._stored_key(key, job.setup)
            stored = self._store and self._store.recall_model(stored_key)
            if stored and (result := self._recall(stored_key)):
                self.models[key] = result._replace(value=stored.model)
            else:
                self._untrained.append(entry)
        self._untrained.sort(key=_length)

    def _queue(self, entry: Entry) -> int:
        """Queue the entry's batches. Returns the number of those that need no job of their own."""
        queued = len(self._missing)
        if entry.training:
            trained = self.models[entry.training.key]
            warn(*(f"training {entry.row.name}: {message}" for message in trained.warnings))
            self.table.enter_model(entry, trained.value)
        tested = fingerprint(entry.key, learned_digest(self._setup_of(entry)))
        tested = self._stored_key(tested, entry.setup)
        timed_in = self.plan.sweep.name if self._is_timed else None
        for first, size in entry.batches:
            key = fingerprint(tested, first, size, timed_in, self._is_traced)
            batch = _Batch(entry, first, size)
            if key in self._missing:
                self._missing[key].append(batch)
            elif result := self._recall(key):
                self._deliver(batch, result)
            else:
                self._missing[key] = [batch]
                # Where times are compared, points take turns, so a drift in speed hits them alike.
                turn = first if self._is_timed else 0
                heapq.heappush(self._ready, (turn, next(self._arrivals), key))
        return len(entry.batches) - (len(self._missing) - queued)

    def _next_job(self) -> Job | None:
        # Points finish as early as they can. The longest training goes first, to shorten the tail.
        while self._ready and not (self._is_timed and self._waiting):
            place = heapq.heappop(self._ready)
            key = place[-1]
            entry, first, size = self._missing[key][0]
            setup = self._setup_of(entry)
            if request := entry.test.start_request(setup):
                if request not in self._starts:
                    self._awaiting_start[request].append(place)
                    if len(self._awaiting_start[request]) > 1:
                        continue
                    return StartJob(setup, request)
                setup = setup.with_solver(prepared_start=self._starts[request])
            kinds = {"in_full": bool(self._write), "traced": self._is_traced}
            job = entry.job(first, size, setup, timed=self._is_timed or not first, **kinds)
            self._handed_out[job] = key
            return job
        return self._next_training()

    def _next_training(self) -> Job | None:
        return self._untrained.pop().training_job() if self._untrained else None

    def _setup_of(self, entry: Entry) -> Setup:
        if entry.training is None:
            return entry.setup
        return with_learned(entry.setup, self.models[entry.training.key].value)

    def _trained(self, job: TrainJob, result: JobResult) -> None:
        if isinstance(result.value, TrainingStopped):
            entry = next(e for e in self.plan.entries if e.training and e.training.key == job.key)
            path = Path(self._store.folder if self._store else "", entry.model_file)
            raise saved(result.value, job.setup, path.with_stem(f"{path.stem}-stopped"))
        if self._store:
            key = self._stored_key(job.key, job.setup)
            self._store.remember_model(key, to_store(job.setup, result.value))
            self._store.remember_arrays(key, _notes(result))
        self.models[job.key] = result
        self.computed += 1

    def _solved(self, job: Job, result: JobResult) -> None:
        key = self._handed_out.pop(job)
        if self._store:
            self._store.remember_arrays(key, result.value | _notes(result))
        self.computed += 1
        for batch in self._missing.pop(key):
            self._deliver(batch, result)

    def _deliver(self, batch: _Batch, result: JobResult) -> None:
        warn(*result.warnings)
        self.table.enter(batch.entry, batch.first, result.value)
        if self._write:
            self._write(batch.first, result.value)
        # The points that are finished can be drawn while the run goes on.
        is_due = self.computed and time.monotonic() >= self._next_snapshot
        if self._store and is_due and self.table.is_finished(batch.entry):
            self._store.write_snapshot(self.table.result(self._store.folder))
            self._next_snapshot = time.monotonic() + _SNAPSHOT_SECONDS

    def _recall(self, key: str) -> JobResult | None:
        arrays = self._store and self._store.recall_arrays(key)
        if not arrays:
            return None
        self.reused += 1
        return JobResult(arrays, json.loads(str(arrays.pop("warnings"))))


def _notes(result: JobResult) -> dict[str, str]:
    """So that a resumed run says all that the first one said."""
    return {"warnings": json.dumps(result.warnings)}


def _length(entry: Entry) -> int:
    assert entry.training
    solver = entry.training.setup.solver
    system = entry.training.setup.system
    return solver.stages * solver.outer * system.layers * system.atoms**2
