"""Keeping the best design that a search has met."""

import numpy as np

from simband.arrays import Array, chosen
from simband.objective.objective import Objective


class Best:
    """For each channel: the highest `value` so far, with its `phases` and its allocation."""

    def __init__(self) -> None:
        self.value = np.array(-np.inf)
        self.phases = np.zeros(())
        self.offers = 0
        self.gains_in_a_row = np.array(0)
        self._allocation: Array | None = None

    def offer(self, value: Array, phases: Array, objective: Objective) -> Array:
        """Keep them and the objective's allocation where they are better. Returns where that is."""
        allocation = objective.allocation
        assert allocation is not None
        is_better = np.asarray(value > self.value)
        self.value = chosen(is_better, value, self.value)
        self.phases = chosen(is_better, phases, self.phases)
        earlier = allocation if self._allocation is None else self._allocation
        self._allocation = chosen(is_better, allocation, earlier)
        self.offers += 1
        self.gains_in_a_row = np.where(is_better, self.gains_in_a_row + 1, 0)
        return is_better

    def restore(self, objective: Objective) -> Array:
        """Make the objective keep the best allocation. Returns the best phases."""
        objective.hold(self._allocation)
        return self.phases
