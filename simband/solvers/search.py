"""The state of a search, the best design that it has met, and the loop that advances it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simband.arrays import Array, chosen
from simband.objective.objective import Objective
from simband.objective.schedules import Held


@dataclass(frozen=True)
class Best:
    """For each channel: the highest `value` so far, with its `phases` and its `allocation`."""

    value: Array = field(default_factory=lambda: np.array(-np.inf))
    phases: Array = field(default_factory=lambda: np.zeros(()))
    allocation: Array | None = None
    offers: int = 0
    gains_in_a_row: Array = field(default_factory=lambda: np.array(0))

    @property
    def has_gained(self) -> Array:
        """Where the last offer was better than all before it."""
        return self.gains_in_a_row > 0

    def after(self, value: Array, phases: Array, allocation: Array | None) -> "Best":
        """The best, once this design has been offered too."""
        assert allocation is not None
        is_better = np.asarray(value > self.value)
        earlier = allocation if self.allocation is None else self.allocation
        return Best(
            value=chosen(is_better, value, self.value),
            phases=chosen(is_better, phases, self.phases),
            allocation=chosen(is_better, allocation, earlier),
            offers=self.offers + 1,
            gains_in_a_row=np.where(is_better, self.gains_in_a_row + 1, 0),
        )

    def as_answer(self, objective: Objective) -> Array:
        """For the end of `Solver.run`: the phases, while the objective holds the allocation."""
        objective.hold(self.allocation)
        return self.phases


@dataclass(frozen=True)
class SearchState:
    """All that one step hands to the next."""

    phases: Array  # [sample, layer, atom]
    held: Held = field(default_factory=Held)  # the schedule's, with the latest allocation
    best: Best = field(default_factory=Best)
    memory: Any = None  # the step rule's, such as a velocity
    steps_left: float = math.inf  # of the budget

    def from_best(self) -> "SearchState":
        """Back at the best design."""
        held = self.held._replace(allocation=self.best.allocation)
        return replace(self, phases=self.best.phases, held=held)


# It takes one evaluation, and gets the step's number. Its memory is None at step 0.
StepRule = Callable[[SearchState, int], SearchState]


def iterate(rule: StepRule, state: SearchState, steps: int) -> SearchState:
    """Apply a step rule for so many `steps`, or until the budget ends.

    No test for convergence ends it, since a channel's search would then depend on its batch.
    """
    state = replace(state, memory=None)
    for step in range(int(min(steps, state.steps_left))):
        state = replace(rule(state, step), steps_left=state.steps_left - 1)
    return state
