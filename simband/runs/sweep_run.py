"""Running a plan: recall what is stored, compute the rest, and write the result."""

import heapq
import itertools
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from simband.errors import warn
from simband.files.atomic import atomic_file
from simband.files.hdf5_writing import result_at
from simband.files.model_file import StoredModel, write_model
from simband.files.provenance import fingerprint
from simband.files.results import Results
from simband.files.sweep_file import SweepResult, write_sweep
from simband.jobs.job import Job, Outcome, TrainJob
from simband.jobs.pool import Pool
from simband.runs.progress import Progress
from simband.runs.sweep_cell import Cell
from simband.runs.sweep_plan import Plan, check_serves
from simband.runs.sweep_table import SweepTable
from simband.runs.training import warn_of_skipped
from simband.training.model import Model

_SNAPSHOT_SECONDS = 5


class _Batch(NamedTuple):
    cell: Cell
    first: int
    size: int


class SweepRun:
    """Each finished job is stored at once, so a run that is stopped loses only those under way."""

    def __init__(self, plan: Plan, results: Results) -> None:
        self.plan, self._results = plan, results
        self._models: dict[str, Model] = {}
        self._untrained: list[Cell] = []  # one for each model, the longest last
        self._waiting: dict[str, list[Cell]] = defaultdict(list)  # for a model, by its key
        self._missing: dict[str, list[_Batch]] = {}  # by key: twins share one job
        self._ready: list[tuple[int, int, str]] = []  # a heap of turn, arrival and key
        self._arrivals = itertools.count()
        self._handed_out: dict[Job, str] = {}
        self._is_timed = "time" in plan.sweep.plots
        self._is_traced = "convergence" in plan.sweep.plots
        self._last_snapshot = -float("inf")
        self.computed = self.reused = 0

    def check_fitted(self, pool: Pool) -> None:
        """A user's `check_serves` may judge what `fit` learned, so train and ask it beforehand."""
        cells = [cell for cell in self.plan.cells if cell.judges_its_model]
        self._recall_models(cells)
        for job, outcome in pool.completed(self._next_training):
            self._trained(job, outcome)
        for cell in cells:
            check_serves(self.plan, cell, cell.solver_from(self._model_of(cell)))

    def run(self, pool: Pool, progress: Progress) -> SweepResult:
        cells, table = self.plan.cells, SweepTable(self.plan, self._results.folder)
        self._recall_models(cells)
        for cell in cells:
            if cell.training and cell.training.key not in self._models:
                self._waiting[cell.training.key].append(cell)
            else:
                self._queue(cell, table)
        later = sum(len(cell.batches) for waiting in self._waiting.values() for cell in waiting)
        progress.reset(total=len(self._untrained) + len(self._missing) + later)
        for job, outcome in pool.completed(self._next_job):
            if isinstance(job, TrainJob):
                self._trained(job, outcome)
                for cell in self._waiting.pop(job.key):
                    progress.update(len(cell.batches) - self._queue(cell, table))
            else:
                self._solved(job, outcome, table)
            progress.update()
        return self._publish(table.result())

    def _recall_models(self, cells: Sequence[Cell]) -> None:
        by_key = {cell.training.key: cell for cell in cells if cell.training}
        for key, cell in by_key.items():
            if key in self._models:
                continue
            if stored := self._results.recall_model(key):
                self._models[key] = stored.model
                self.reused += 1
            else:
                self._untrained.append(cell)
        self._untrained.sort(key=_length)

    def _queue(self, cell: Cell, table: SweepTable) -> int:
        """Returns the number of new jobs."""
        model, before = self._model_of(cell), len(self._missing)
        learned = cell.learned(model)
        timed_in = self.plan.sweep.name if self._is_timed else None
        for first, size in cell.batches:
            key = fingerprint(cell.key, learned, first, size, timed_in, self._is_traced)
            if key in self._missing:
                self._missing[key].append(_Batch(cell, first, size))
            elif arrays := self._results.recall_arrays(key):
                table.enter(cell, first, arrays)
                self.reused += 1
            else:
                self._missing[key] = [_Batch(cell, first, size)]
                # Where times are compared, points take turns, so a drift in speed hits them alike.
                turn = first if self._is_timed else 0
                heapq.heappush(self._ready, (turn, next(self._arrivals), key))
        return len(self._missing) - before

    def _next_job(self) -> Job | None:
        # Points finish as early as they can. The longest training goes first, to shorten the tail.
        if not self._ready or (self._is_timed and self._waiting):
            return self._next_training()
        *_, key = heapq.heappop(self._ready)
        cell, first, size = self._missing[key][0]
        job = cell.job(first, size, self._model_of(cell), self._is_traced)
        self._handed_out[job] = key
        return job

    def _next_training(self) -> Job | None:
        return self._untrained.pop().training_job() if self._untrained else None

    def _model_of(self, cell: Cell) -> Model | None:
        return self._models[cell.training.key] if cell.training else None

    def _trained(self, job: Job, outcome: Outcome) -> None:
        assert isinstance(job, TrainJob)
        if _may_be_kept(job, outcome):
            self._results.remember_model(job.key, StoredModel(job.method.name, outcome.value))
        self._models[job.key] = outcome.value
        self.computed += 1

    def _solved(self, job: Job, outcome: Outcome, table: SweepTable) -> None:
        key = self._handed_out.pop(job)
        if _may_be_kept(job, outcome):
            self._results.remember_arrays(key, outcome.value)
        for cell, first, _ in self._missing.pop(key):
            table.enter(cell, first, outcome.value)
        self.computed += 1
        if table.is_finished(cell) and time.monotonic() > self._last_snapshot + _SNAPSHOT_SECONDS:
            path = self._results.unfinished_path(self.plan.sweep.name)
            write_sweep(atomic_file(path), table.result())
            self._last_snapshot = time.monotonic()

    def _publish(self, result: SweepResult) -> SweepResult:
        results = self._results
        for name, job in {cell.model_file: cell.training for cell in self.plan.cells}.items():
            if job:
                stored = StoredModel(job.method.name, self._models[job.key])
                # The sweep's own file draws the warning, if there is one.
                write_model(result_at(results.folder / name, results.lock, is_routine=True), stored)
                warn_of_skipped(name, stored.model)
        write_sweep(result_at(results.sweep_path(result.name), results.lock), result)
        results.unfinished_path(result.name).unlink(missing_ok=True)
        return result


def _may_be_kept(job: Job, outcome: Outcome) -> bool:
    for path in outcome.unwatched:
        warn(
            f"{job.method.name} imports {path} in a way that hides edits to it, so its jobs are "
            "not kept for resuming; import Python files at the top of the solver's file"
        )
    return not outcome.unwatched


def _length(cell: Cell) -> int:
    assert cell.training
    solver, system = cell.training.setup.solver, cell.training.setup.system
    return solver.stages * solver.outer * system.layers * system.atoms**2
