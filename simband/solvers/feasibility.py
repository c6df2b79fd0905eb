"""Meeting the targets' required gains, for which a search only pays a penalty."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from simband.arrays import Array
from simband.objective.objective import Objective
from simband.objective.policy import feasible_values, raised
from simband.precoding.goal_step import Design
from simband.solvers.best import Best
from simband.solvers.polishing import polishing_steps

# From some phases on, it offers each evaluation to a `Best` and then pauses.
Climb = Callable[[Objective, Array, Best], Iterator[None]]
_REPAIRS, _REPAIR_STEPS = 5, 8
_FIRST_GAIN = 0.3


def _polishing(objective: Objective, phases: Array, best: Best) -> Iterator[None]:
    return islice(polishing_steps(objective, phases, best, _FIRST_GAIN), _REPAIR_STEPS)


def repair_steps(objective: Objective, phases: Array, climb: Climb = _polishing) -> Iterator[Array]:
    """Climb on while ever more gain is asked, until every target has what it needs.

    It pauses after each evaluation, and yields the samples that are still being repaired.
    """
    goal = objective.goal
    objective.at(phases)
    design = _design(objective, phases)
    is_short = ~goal.is_met(design.outcome)
    margins = np.zeros((len(is_short), goal.targets))
    for _ in range(_REPAIRS):
        if not is_short.any():
            break
        yield is_short
        margins = raised(margins, goal, design)
        rule = objective.precoding.for_goal(goal.with_margins(margins))
        stricter = objective.with_precoding(rule or objective.precoding)
        stricter.hold(objective.allocation)
        stricter.on_point = objective.on_point
        best = Best()
        for _ in climb(stricter, phases, best):
            yield is_short
        phases = best.restore(objective)
        design = _design(objective, phases)
        is_short = is_short & ~goal.is_met(design.outcome)


class FeasibleDesigns:
    """Watches an objective from now on, and keeps the best design that meets every target."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._best = Best()
        self._is_open = np.array(True)  # the samples that are still being solved
        objective.on_point = self._offer

    def best_after_repair(self, phases: Array, climb: Climb = _polishing) -> Array:
        """The best feasible phases, or else these. The objective then holds their allocation."""
        objective = self._objective
        unrepaired = objective.at(phases).allocation
        for is_short in repair_steps(objective, phases, climb):
            self._is_open = is_short
            objective.evaluator.log.count_only(is_short)
        objective.evaluator.log.count_only(True)
        objective.on_point = None
        objective.hold(unrepaired)
        self._best.offer(np.where(np.isfinite(self._best.value), -np.inf, 0), phases, objective)
        return self._best.restore(objective)

    def _offer(self, objective: Objective, phases: Array) -> None:
        values = feasible_values(objective.goal, _design(objective, phases))
        value = np.where(self._is_open, values, -np.inf)
        shaped = np.reshape(phases, objective.shape)
        self._best.offer(objective.evaluator.as_given(value), shaped, objective)


def _design(objective: Objective, phases: Array) -> Design:
    assert objective.allocation is not None
    channel = objective.channel_at(phases)
    precoders = objective.precoding.precoders(channel, objective.allocation)
    return Design(objective.system, channel, precoders, objective.widths)
