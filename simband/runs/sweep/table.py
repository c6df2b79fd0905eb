"""A sweep's numbers as they come in."""

import json
import os
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from simband.arrays import Array
from simband.config.setup import differences
from simband.files.results.schema import field_of
from simband.files.results.sweep_file import SweepResult
from simband.objective.measures import score_unit
from simband.runs.sweep.entry import Entry
from simband.runs.sweep.plan import Plan


class SweepTable:
    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan, self._folder, sweep = plan, folder, plan.sweep
        self._shape = (len(sweep.methods), len(sweep.points), plan.setup.evaluation.channels)
        systems = [entry.setup.system for entry in plan.entries]
        self._sizes = {
            "user": max(system.users for system in systems),
            "band": max(len(system.bands) for system in systems),
            "target": max(len(system.targets or ()) for system in systems),
        }
        self._arrays = {name: self._empty(name) for name in ("rate", "evaluations", "seconds")}
        self._traces: dict[tuple[int, int], dict[int, Array]] = defaultdict(dict)  # by first sample
        self._entered: Counter[Entry] = Counter()

    def enter(self, entry: Entry, first: int, arrays: dict[str, Array]) -> None:
        count = len(arrays["rate"])
        for name in arrays.keys() - {"convergence"}:
            if name not in self._arrays:
                self._arrays[name] = self._empty(name)
            further = map(slice, arrays[name].shape[1:])  # a point may have fewer users than others
            self._arrays[name][entry.index][(slice(first, first + count), *further)] = arrays[name]
        if "convergence" in arrays:
            self._traces[entry.index][first] = arrays["convergence"]
        self._entered[entry] += count

    def is_finished(self, entry: Entry) -> bool:
        return self._entered[entry] == len(entry.samples)

    def result(self) -> SweepResult:
        plan, sweep = self._plan, self._plan.sweep
        configuration, shape = plan.setup.described(), self._shape[:2]
        entries = [entry for entry in plan.entries if entry.samples.start == 0]
        repeats = Counter(entry.index for entry in plan.entries)
        values = [point.value for point in sweep.points]
        if any(isinstance(value, str) for value in values):
            values = [value if isinstance(value, str) else f"{value:g}" for value in values]
        changes = [differences(configuration, entry.setup.described()) for entry in entries]
        return SweepResult(
            name=sweep.name,
            group=sweep.group,
            title=sweep.title,
            description=sweep.description,
            modified=sweep.modified,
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
            models=np.reshape([entry.model_file for entry in entries], shape),
            changes=np.reshape([json.dumps(change) for change in changes], shape),
            rate_unit=sweep.rate_unit,
            reference=sweep.reference,
            source=self._source(),
            curves=tuple(method.curve for method in sweep.methods),
            start=np.reshape([entry.start for entry in entries], shape),
            bandwidth=np.reshape([entry.setup.system.widths.sum() for entry in entries], shape),
            repeats=np.reshape([repeats[entry.index] for entry in entries], shape),
            convergence=self._convergence() if "convergence" in sweep.plots else None,
            arrays=self._arrays,
            score_unit=score_unit([e.setup.described()["solver"]["goal"] for e in entries]),
        )

    def _empty(self, name: str) -> Array:
        return np.full((*self._shape, *(self._sizes[axis] for axis in field_of(name).axes)), np.nan)

    def _source(self) -> str:
        if self._plan.source is None:
            return ""
        try:
            return Path(os.path.relpath(self._plan.source, self._folder)).as_posix()
        except ValueError:  # on another drive
            return str(self._plan.source.absolute())

    def _convergence(self) -> Array:
        """The batches are added in a fixed order, so that the bits do not depend on workers."""
        *shape, samples = self._shape
        lengths = {index: max(map(len, sums.values())) for index, sums in self._traces.items()}
        means = np.full((*shape, max(lengths.values(), default=1)), np.nan)
        for index, length in lengths.items():
            if np.isfinite(self._arrays["rate"][index]).all():
                sums = (self._traces[index][first] for first in sorted(self._traces[index]))
                total = sum(np.pad(each, (0, length - len(each)), "edge") for each in sums)
                means[index][:length] = total / samples
        return means
