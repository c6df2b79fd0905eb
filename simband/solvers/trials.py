"""Running an update rule with other parameters for each sample, in one batch.

A rule is written for one set of parameters, so it is called once for each trial. Solving the stack
costs far more, and that is still done for all trials at once: each call is interrupted where it
asks for a new point, and is repeated when the batch has that point.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.mistakes import running
from simband.objective.point import Point
from simband.solvers.memory import copied


class SamplePoint:
    """Some `samples` of a batch's point, with the members of a `Point`."""

    def __init__(self, point: Point, samples: slice) -> None:
        self._point = point
        self._samples = samples

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        values = getattr(self._point, name)
        if not isinstance(values, np.ndarray):  # the system
            return values
        return (values[self._samples] if len(values) > 1 else values).copy()

    def gradient(self: Any, band_weights: Any = None) -> Any:
        if band_weights is None:
            return self.band_gradients.sum(axis=-3)
        weights = band_weights if hasattr(band_weights, "shape") else np.asarray(band_weights)
        return (self.band_gradients * weights[..., None, None]).sum(axis=-3)

    def hessian_product(self, direction: Any, band_weights: Any = None) -> Array:
        turn = np.broadcast_to(direction, self._point.gradient().shape)
        return self._point.hessian_product(turn, band_weights)[self._samples]


class _NeedsPoint(BaseException):
    """It carries the phases. It is no `Exception`, so that a rule's own `except` lets it pass."""


class Trials:
    """Stands in for a solver's `update`. A trial that gives NaN `has_failed`, and stands still."""

    def __init__(self, update: Callable[..., Any], count: int) -> None:
        self._update = update
        self.has_failed = np.zeros(count, bool)

    def update(
        self,
        phases: Array,
        memory: dict[Any, Any],
        parameters: Mapping[str, Array],
        at: Callable[[Array], Point],
        step: int,
    ) -> tuple[Array, dict[Any, Any]]:
        """One stage. The `parameters` have the trial axis first, and `memory` is by trial."""
        points: list[Point] = []
        new_phases = phases.copy()
        new_memory = {}
        waiting = np.flatnonzero(~self.has_failed).tolist()
        with running(self._update), np.errstate(all="ignore"):
            while True:
                for trial in waiting:
                    own = {name: values[trial].copy() for name, values in parameters.items()}
                    try:
                        new_phases[trial], new_memory[trial] = self._update(
                            phases[trial : trial + 1].copy(),
                            copied(memory.get(trial, {})),
                            own,
                            _replay(points, trial),
                        )
                    except _NeedsPoint as request:
                        new_phases[trial] = np.reshape(request.args[0], phases.shape[1:])
                self.has_failed |= ~np.isfinite(new_phases).all(axis=(1, 2))
                new_phases[self.has_failed] = phases[self.has_failed]
                waiting = [t for t in waiting if t not in new_memory and not self.has_failed[t]]
                if not waiting:
                    return new_phases, new_memory
                points.append(at(new_phases))


def _replay(points: list[Point], trial: int) -> Callable[[Array], SamplePoint]:
    """An `at` that answers with the points that are known so far, in their order."""
    known = iter(points)

    def at(phases: Array) -> SamplePoint:
        if (point := next(known, None)) is None:
            raise _NeedsPoint(phases)
        return SamplePoint(point, slice(trial, trial + 1))

    return at
