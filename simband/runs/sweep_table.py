"""A sweep's numbers as they come in."""

import json
import os
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from simband.circuit.arrays import Array
from simband.config.setup import differences
from simband.files.sweep_file import MEASURES, OUTCOMES, SweepResult
from simband.runs.sweep_cell import Cell
from simband.runs.sweep_plan import Plan


class SweepTable:
    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan, self._folder, sweep = plan, folder, plan.sweep
        shape = (len(sweep.methods), len(sweep.points), plan.setup.evaluation.channels)
        self._measures = {name: np.full(shape, np.nan) for name in MEASURES}
        self._outcomes = {name: np.full(shape, np.nan) for name in OUTCOMES}
        users = max(cell.setup.system.users for cell in plan.cells)
        self._user_rates = np.full((*shape, users), np.nan)
        self._traces: dict[tuple[int, int], dict[int, Array]] = defaultdict(dict)  # by first sample
        self._entered: Counter[Cell] = Counter()

    def enter(self, cell: Cell, first: int, arrays: dict[str, Array]) -> None:
        count, users = arrays["user_rates"].shape
        for name, table in (self._measures | self._outcomes).items():
            table[cell.index][first : first + count] = arrays[name]
        self._user_rates[cell.index][first : first + count, :users] = arrays["user_rates"]
        if "convergence" in arrays:
            self._traces[cell.index][first] = arrays["convergence"]
        self._entered[cell] += count

    def is_finished(self, cell: Cell) -> bool:
        return self._entered[cell] == len(cell.samples)

    def result(self) -> SweepResult:
        plan, sweep = self._plan, self._plan.sweep
        configuration, shape = plan.setup.described(), self._measures["rate"].shape[:2]
        cells = [cell for cell in plan.cells if cell.samples.start == 0]
        repeats = Counter(cell.index for cell in plan.cells)
        values = [point.value for point in sweep.points]
        if any(isinstance(value, str) for value in values):
            values = [value if isinstance(value, str) else f"{value:g}" for value in values]
        changes = [differences(configuration, cell.setup.described()) for cell in cells]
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
            models=np.reshape([cell.model_file for cell in cells], shape),
            changes=np.reshape([json.dumps(change) for change in changes], shape),
            rate_unit=sweep.rate_unit,
            reference=sweep.reference,
            source=self._source(),
            curves=tuple(method.curve for method in sweep.methods),
            user_rates=self._user_rates,
            bandwidth=np.reshape([cell.setup.system.widths.sum() for cell in cells], shape),
            repeats=np.reshape([repeats[cell.index] for cell in cells], shape),
            convergence=self._convergence() if "convergence" in sweep.plots else None,
            outcomes=self._outcomes,
            **self._measures,
        )

    def _source(self) -> str:
        if self._plan.source is None:
            return ""
        try:
            return Path(os.path.relpath(self._plan.source, self._folder)).as_posix()
        except ValueError:  # on another drive
            return str(self._plan.source.absolute())

    def _convergence(self) -> Array:
        """The batches are added in a fixed order, so that the bits do not depend on workers."""
        *shape, samples = self._measures["rate"].shape
        lengths = {index: max(map(len, sums.values())) for index, sums in self._traces.items()}
        means = np.full((*shape, max(lengths.values(), default=1)), np.nan)
        for index, length in lengths.items():
            if np.isfinite(self._measures["rate"][index]).all():
                sums = (self._traces[index][first] for first in sorted(self._traces[index]))
                total = sum(np.pad(each, (0, length - len(each)), "edge") for each in sums)
                means[index][:length] = total / samples
        return means
