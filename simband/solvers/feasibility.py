"""Meeting the targets' required gains, for which a search only pays a penalty."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from simband.arrays import Array
from simband.objective.objective import Objective
from simband.objective.policy import raised
from simband.precoding.goal_step import Design
from simband.solvers.best import Best
from simband.solvers.phasor.quasi_newton import polishing_steps

Improve = Callable[[Objective, Array], Array]  # better phases, whose allocation it then holds
_REPAIRS, _REPAIR_STEPS = 5, 8
_FIRST_GAIN = 0.3


def _polished(objective: Objective, phases: Array) -> Array:
    best = Best()
    for _ in islice(polishing_steps(objective, phases, _FIRST_GAIN, best), _REPAIR_STEPS):
        pass
    return best.restore(objective)


class FeasibleDesigns:
    """Watches an objective from now on, and keeps the best design that meets every target."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._best = Best()
        self._is_open = np.array(True)  # the samples that are still being solved
        self._watch(objective)

    def best_after_repair(self, phases: Array, improve: Improve = _polished) -> Array:
        """The best feasible phases, or else these. The objective then holds their allocation.

        Where `phases` lack some gain, the search goes on while ever more gain is asked.
        """
        objective = self._objective
        goal = objective.goal
        log = objective.evaluator.log
        objective.at(phases)
        unrepaired = objective.allocation
        design = _design(objective, phases)
        margins = np.zeros((len(design.share), goal.targets))
        repaired = phases
        for _ in range(_REPAIRS):
            self._is_open = self._is_open & ~goal.is_met(design.outcome)
            if not self._is_open.any():
                break
            log.count_only(self._is_open)
            margins = raised(margins, goal, design)
            rule = objective.precoding.for_goal(goal.with_margins(margins))
            stricter = objective.with_precoding(rule or objective.precoding)
            stricter.hold(objective.allocation)
            self._watch(stricter)
            repaired = improve(stricter, repaired)
            objective.hold(stricter.allocation)
            design = _design(objective, repaired)
        log.count_only(True)
        objective.on_point = None
        objective.hold(unrepaired)
        self._best.offer(np.where(np.isfinite(self._best.value), -np.inf, 0), phases, objective)
        return self._best.restore(objective)

    def _watch(self, objective: Objective) -> None:
        def offer(phases: Array) -> None:
            goal = objective.goal
            outcome = _design(objective, phases).outcome
            counts = self._is_open & goal.is_met(outcome)
            value = np.where(counts, goal.goal.values(outcome), -np.inf)
            shaped = np.reshape(phases, objective.shape)
            self._best.offer(objective.evaluator.as_given(value), shaped, objective)

        objective.on_point = offer


def _design(objective: Objective, phases: Array) -> Design:
    assert objective.allocation is not None
    channel = objective.channel_at(phases)
    precoders = objective.precoding.precoders(channel, objective.allocation)
    return Design(objective.system, channel, precoders, objective.widths)
