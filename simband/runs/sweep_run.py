"""Running a plan: recall what is stored, compute the rest, and write the result."""

import json
import time
import warnings
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from simband.circuit.arrays import Array
from simband.config.setup import differences
from simband.errors import SimbandWarning
from simband.files import hdf5
from simband.files.model_file import StoredModel, write_model
from simband.files.provenance import fingerprint
from simband.files.results import Results
from simband.files.sweep_file import MEASURES, SweepResult, write_sweep
from simband.jobs.job import Job, TrainJob
from simband.jobs.pool import Pool
from simband.runs.progress import Progress
from simband.runs.sweep_plan import Cell, Plan
from simband.training.model import Model

_SNAPSHOT_SECONDS = 5


@dataclass(frozen=True)
class _Batch:
    cell: Cell
    first: int
    count: int
    timed_in: str  # the sweep that compares its time with others', if any

    @property
    def key(self) -> str:
        return fingerprint(self.cell.key, self.first, self.count, *filter(None, [self.timed_in]))


def check_destinations(plan: Plan, results: Results) -> None:
    hdf5.check_destination(results.sweep_path(plan.sweep.name), "sweep")
    for name in {cell.model_file for cell in plan.cells} - {""}:
        hdf5.check_destination(results.folder / name, "model")


def warn_of_skipped(name: str, model: Model) -> None:
    if model.skipped:
        warnings.warn(
            f"{name}: {model.skipped} training gradients were not finite, and were left out",
            SimbandWarning,
            stacklevel=2,
        )


class SweepRun:
    """Each finished job is stored at once, so a run that is stopped loses only those under way."""

    def __init__(self, plan: Plan, results: Results) -> None:
        self._plan, self._results = plan, results
        sweep = plan.sweep
        shape = (len(sweep.methods), len(sweep.points), plan.setup.evaluation.channels)
        self._measures = {name: np.full(shape, np.nan) for name in MEASURES}
        self._models: dict[str, Model] = {}
        self._untrained: dict[str, TrainJob] = {}
        self._missing: dict[str, list[_Batch]] = defaultdict(list)  # twins share one job
        self._waiting: dict[str, list[_Batch]] = defaultdict(list)  # for a model, by its key
        self._ready: deque[_Batch] = deque()
        self._handed_out: dict[Job, _Batch] = {}
        self._timed_in = sweep.name if "time" in sweep.plots else ""
        self._last_snapshot = -np.inf
        self.computed = self.reused = 0

    def run(self, pool: Pool, progress: Progress) -> SweepResult:
        self._results.prepare()
        self._recall()
        progress.reset(total=len(self._untrained) + len(self._missing))
        for job, outcome in pool.completed(self._next_job):
            if isinstance(job, TrainJob):
                self._trained(job, outcome)
            else:
                self._solved(self._handed_out.pop(job), outcome)
            self.computed += 1
            progress.update()
        return self._publish()

    def _recall(self) -> None:
        for cell in self._plan.cells:
            job = cell.training
            if job and job.key not in self._models and job.key not in self._untrained:
                if stored := self._results.recall_model(job.key):
                    self._models[job.key] = stored.model
                    self.reused += 1
                else:
                    self._untrained[job.key] = job
            for batch in (_Batch(cell, *samples, self._timed_in) for samples in cell.batches):
                if batch.key in self._missing:
                    self._missing[batch.key].append(batch)
                elif arrays := self._results.recall_arrays(batch.key):
                    self._enter(batch, arrays)
                    self.reused += 1
                else:
                    self._missing[batch.key].append(batch)
                    if job and job.key in self._untrained:
                        self._waiting[job.key].append(batch)
                    else:
                        self._ready.append(batch)

    def _next_job(self) -> Job | None:
        # Points finish as early as they can. The longest training goes first, to shorten the tail.
        if not self._ready or (self._timed_in and self._waiting):
            longest = max(self._untrained.values(), key=_length, default=None)
            return longest and self._untrained.pop(longest.key)
        # Where times are compared, all points take turns, so a drift in speed hits them alike.
        batch = min(self._ready, key=lambda b: b.first) if self._timed_in else self._ready[0]
        self._ready.remove(batch)
        training = batch.cell.training
        job = batch.cell.job(
            batch.first, batch.count, self._models[training.key].solver if training else None
        )
        self._handed_out[job] = batch
        return job

    def _trained(self, job: TrainJob, model: Model) -> None:
        self._results.remember_model(job.key, StoredModel(job.method.name, model))
        self._models[job.key] = model
        self._ready.extend(self._waiting.pop(job.key, ()))

    def _solved(self, batch: _Batch, arrays: dict[str, Array]) -> None:
        self._results.remember_arrays(batch.key, arrays)
        for twin in self._missing.pop(batch.key):
            self._enter(twin, arrays)
        is_due = time.monotonic() > self._last_snapshot + _SNAPSHOT_SECONDS
        if is_due and np.isfinite(self._measures["rate"][batch.cell.index]).all():
            write_sweep(self._results.unfinished_path(self._plan.sweep.name), self._result(), None)
            self._last_snapshot = time.monotonic()

    def _enter(self, batch: _Batch, arrays: dict[str, Array]) -> None:
        for name, table in self._measures.items():
            table[batch.cell.index][batch.first : batch.first + batch.count] = arrays[name]

    def _publish(self) -> SweepResult:
        results, plan, result = self._results, self._plan, self._result()
        for name, job in {cell.model_file: cell.training for cell in plan.cells}.items():
            if job:
                stored = StoredModel(job.method.name, self._models[job.key])
                # Its name tells its settings. One that other numerics made is kept without a word.
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", SimbandWarning)
                    write_model(results.folder / name, stored, results.lock())
                warn_of_skipped(name, stored.model)
        identity = fingerprint([cell.key for cell in plan.cells], result.rate.shape)
        write_sweep(results.sweep_path(result.name), result, identity, results.lock())
        results.unfinished_path(result.name).unlink(missing_ok=True)
        return result

    def _result(self) -> SweepResult:
        plan, sweep = self._plan, self._plan.sweep
        configuration, shape = plan.setup.described(), self._measures["rate"].shape[:2]
        values = [point.value for point in sweep.points]
        if any(isinstance(value, str) for value in values):
            values = [value if isinstance(value, str) else f"{value:g}" for value in values]
        changes = [differences(configuration, cell.setup.described()) for cell in plan.cells]
        return SweepResult(
            name=sweep.name,
            group=sweep.group,
            title=sweep.title,
            description=sweep.description,
            axis=sweep.axis,
            unit=sweep.unit,
            shown=sweep.shown,
            vary=sweep.vary,
            plots=sweep.plots,
            claims=sweep.claims,
            configuration=configuration,
            methods=tuple(method.name for method in sweep.methods),
            labels=plan.labels,
            points=np.array(values),
            models=np.reshape([cell.model_file for cell in plan.cells], shape),
            changes=np.reshape([json.dumps(change) for change in changes], shape),
            **self._measures,
        )


def _length(job: TrainJob) -> int:
    solver, system = job.setup.solver, job.setup.system
    return solver.stages * solver.outer * system.layers * system.atoms**2
