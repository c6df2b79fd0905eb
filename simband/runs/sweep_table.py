"""A sweep's numbers as they come in."""

import json
from collections import Counter

import numpy as np

from simband.circuit.arrays import Array
from simband.config.setup import differences
from simband.files.sweep_file import MEASURES, SweepResult
from simband.runs.sweep_plan import Cell, Plan


class SweepTable:
    def __init__(self, plan: Plan) -> None:
        self._plan, sweep = plan, plan.sweep
        shape = (len(sweep.methods), len(sweep.points), plan.setup.evaluation.channels)
        self._measures = {name: np.full(shape, np.nan) for name in MEASURES}
        self._entered: Counter[Cell] = Counter()

    def enter(self, cell: Cell, first: int, arrays: dict[str, Array]) -> None:
        for name, table in self._measures.items():
            table[cell.index][first : first + len(arrays[name])] = arrays[name]
        self._entered[cell] += len(arrays["rate"])

    def is_finished(self, cell: Cell) -> bool:
        return self._entered[cell] == cell.setup.evaluation.channels

    def result(self) -> SweepResult:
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
