"""Meeting the targets' required gains, for which a search only pays a penalty."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from simband.arrays import Array
from simband.objective.problem import Problem
from simband.objective.schedules import Held
from simband.precoding.required_gains import feasible_values, raised
from simband.solvers.lbfgs_refinement import refined_by_lbfgs
from simband.solvers.search import Best, SearchState

Climb = Callable[[Problem, SearchState], SearchState]
_MOST_REPAIRS = 5
_BY_LBFGS: Climb = partial(refined_by_lbfgs, gain=0.3, steps=8)


def repaired(
    problem: Problem,
    state: SearchState,
    rounds: int,
    climb: Climb = _BY_LBFGS,
    goes_on: Callable[[Array], bool] = lambda is_short: True,
) -> SearchState:
    """Climb on while ever more gain is asked, so that every target gets what it needs.

    This is the method of multipliers, as a shifted penalty (Powell, 1969). Before each of its
    `rounds`, `goes_on` is told which samples are still short. The state's `best` stays, since it
    goes by the penalised value. The problem's observer sees the feasible designs.
    """
    goal = problem.goal
    assert state.held.allocation is not None
    problem.evaluate(state.phases, state.held.allocation)
    design = problem.design(state.phases, state.held.allocation)
    is_short = ~goal.is_met(design.outcome)
    margins = np.zeros((len(is_short), goal.targets))
    for _ in range(rounds):
        if not goes_on(is_short):
            break
        margins = raised(margins, goal, design)
        rule = problem.precoding.for_goal(goal.with_margins(margins)) or problem.precoding
        start = replace(state, best=Best(), steps_left=state.steps_left - 1)  # for that design
        climbed = climb(replace(problem, precoding=rule), start)
        if not climbed.steps_left:
            return replace(state, steps_left=0)
        state = replace(climbed.from_best(), best=state.best)
        assert state.held.allocation is not None
        design = problem.design(state.phases, state.held.allocation)
        is_short = is_short & ~goal.is_met(design.outcome)
    return state


class FeasibleDesigns:
    """It keeps the best design that meets every target, of all that its `problem` evaluates."""

    def __init__(self, problem: Problem) -> None:
        self.problem = replace(problem, observer=self._offer)
        self._best = Best()
        self._is_open = np.array(True)  # the samples that are still being solved

    def best_after_repair(self, phases: Array, allocation: Array, climb: Climb = _BY_LBFGS) -> Best:
        """The best feasible design, or where there is none this one."""
        state = SearchState(phases, Held(allocation))
        repaired(self.problem, state, _MOST_REPAIRS, climb, self._go_on_with)
        self.problem.evaluator.log.count_only(True)
        value = np.where(np.isfinite(self._best.value), -np.inf, 0)
        return self._best.after(value, phases, allocation)

    def _go_on_with(self, samples: Array) -> bool:
        self._is_open = samples
        self.problem.evaluator.log.count_only(samples)
        return bool(samples.any())

    def _offer(self, phases: Array, allocation: Array) -> None:
        evaluator = self.problem.evaluator
        values = feasible_values(self.problem.goal, self.problem.design(phases, allocation))
        value = evaluator.as_given(np.where(self._is_open, values, -np.inf))
        self._best = self._best.after(value, np.reshape(phases, evaluator.shape), allocation)
