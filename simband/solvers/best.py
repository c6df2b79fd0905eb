"""Keeping the best design that a search has met."""

import numpy as np

from simband.arrays import Array, chosen
from simband.objective.objective import Objective
from simband.objective.point import Point


class Best:
    """For each channel: the highest `value` so far, with its `phases` and its allocation."""

    def __init__(self) -> None:
        self.value = np.array(-np.inf)
        self.phases = np.zeros(())
        self._allocation: Array | None = None

    def offer(self, value: Array, phases: Array, allocation: Array) -> Array:
        """Keep them where they are better. Returns where that is."""
        is_better = np.asarray(value > self.value)
        self.value = chosen(is_better, value, self.value)
        self.phases = chosen(is_better, phases, self.phases)
        earlier = allocation if self._allocation is None else self._allocation
        self._allocation = chosen(is_better, allocation, earlier)
        return is_better

    def offer_point(self, point: Point, phases: Array) -> Array:
        return self.offer(point.rate, phases, point.allocation)

    def restore(self, objective: Objective) -> Array:
        """Make the objective keep the best allocation. Returns the best phases."""
        objective.hold(self._allocation)
        return self.phases
