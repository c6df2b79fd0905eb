"""Our own solver: phasor steps find a good peak, and L-BFGS climbs to its top.

No step depends on the budget. So a longer run begins as a shorter one does, and keeps its best.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, repeat
from typing import Any, ClassVar

import numpy as np

from simband.arrays import Array
from simband.circuit.field import FINE_TOLERANCE
from simband.objective.objective import Objective
from simband.objective.problem import Problem
from simband.objective.schedules import Held, Interleaved, interleaved
from simband.solvers.feasibility import repaired
from simband.solvers.lbfgs_refinement import refined_by_lbfgs
from simband.solvers.phasor_step import Motion, Sinusoids, looked_ahead, phasor_step
from simband.solvers.search import Best, SearchState, iterate
from simband.solvers.solver import Parameters
from simband.solvers.staged import Bounds, StagedSolver
from simband.system import System

# The untrained schedule at the steps below. Momentum stands as its odds θ/(1 − θ).
_KNOT_STEPS = (0, 2, 5, 7, 13, 20, 29)
_KNOTS = {
    "gain": (0.42, 0.34, 0.15, 0.45, 0.4, 0.22, 0.08),
    "damping": (0.1, 0.1, 0.1, 0.01, 0.005, 0.005, 0.005),
    "momentum": (0.8, 0.4, 1.1, 1.0, 1.0, 1.0, 1.0),
    "look_ahead": (1.3, 0.95, 0.35, 0.5, 0.5, 0.4, 0.1),
    "balance": (1.5, 1.0, 0.5, 1.0, 0.9, 0.5, 0.1),
}
_WARM_UP_SPAN = 40  # steps. The warm-up takes its share of these, whatever the budget is
_DEPTH = 2  # layers, beyond which a stack with no precoder takes shorter steps
_SHORT_GAIN = 0.2
_RATE_EXPONENT = 0.25  # see `Sinusoids.at`
# Each later round starts hot from the best phases so far, and cools evenly through these.
_REHEATING = {
    "gain": (0.8, 0.5, 0.3, 0.08),
    "damping": (0.1, 0.1, 0.1, 0.1),
    "momentum": (1.0, 2.0, 3.0, 6.0),
    "look_ahead": (0.3, 0.2, 0.15, 0.1),
    "balance": (1.0, 0.3, 0.03, 0.001),
}
_ROUND_STEPS = (100, 250)  # the first such round, and each after it
_FIRST_REFINEMENT, _LATER_REFINEMENT = 30, 150  # steps of L-BFGS, before such rounds and after each


class Phasor(StagedSolver):
    """Phasor steps on a learned schedule and then L-BFGS, from a prepared start. Good untrained."""

    label = "Phasor"
    preferred_start = "prepared"
    bounds: ClassVar[Mapping[str, Bounds]] = dict.fromkeys(_KNOTS, (0, None)) | {"momentum": (0, 1)}
    fixed_parameters = ("polishing", "plain")
    never_below_start = True

    @property
    def learned_stages(self) -> int:
        return min(self.outer * self.stages, _KNOT_STEPS[-1] + 1)

    def initial_parameters(self, system: System, seed: Any = 0) -> Parameters:
        steps = np.arange(self.outer * self.stages)
        positions = np.interp(steps, _KNOT_STEPS, range(len(_KNOT_STEPS)))
        along = _along(np.log(list(_KNOTS.values())), positions)
        along["polishing"] = (steps > _KNOT_STEPS[-1]).astype(float)
        # A model may mark its steps as plain, with 1. See `_plain_step`.
        along["plain"] = np.zeros(len(steps))
        return {name: values.reshape(self.outer, self.stages) for name, values in along.items()}

    def run(self, objective: Objective, phases: Array) -> Array:
        budget = self.outer * self.stages
        by_step = {name: x.ravel() for name, x in self.parameters_for(objective.system).items()}
        start = SearchState(phases, Held(objective.allocation), steps_left=budget)
        return _searched(objective.problem, start, by_step).as_answer(objective)

    def run_trials(
        self, problem: Problem, phases: Array, trials: Sequence[Parameters]
    ) -> tuple[Array, Array | None]:
        """The steps after the learned ones only refine, and are left out."""
        by_step = {name: np.stack([each[name].ravel() for each in trials], 1) for name in _KNOTS}
        by_step |= {name: trials[0][name].ravel() for name in self.fixed_parameters}
        best = _searched(problem, SearchState(phases, steps_left=self.learned_stages), by_step)
        return best.phases, best.allocation


def _searched(problem: Problem, state: SearchState, by_step: Parameters) -> Best:
    """Explore by phasor steps and refine by L-BFGS, round after round, until the budget ends."""
    schedule = interleaved(problem, _WARM_UP_SPAN)
    evaluator = problem.evaluator
    coarse = evaluator.tolerance
    exploring = int(np.sum(by_step["polishing"] == 0))
    gain = by_step["gain"][exploring - 1][..., None, None] * _step_scale(problem)

    state = _explored(schedule, state, by_step, exploring, reactivating=0)
    state = _repaired(problem, refined_by_lbfgs(problem, state, gain, _FIRST_REFINEMENT))

    knots = np.log(list(_REHEATING.values()))
    lengths = chain(_ROUND_STEPS, repeat(_ROUND_STEPS[-1]))
    while state.steps_left:
        length = next(lengths)
        cooling = _along(knots, np.linspace(0, knots.shape[1] - 1, length))
        evaluator.set_tolerance(coarse)
        state = replace(state, phases=state.best.phases)
        state = _explored(schedule, state, cooling, length, schedule.reactivating_steps)
        if state.steps_left:  # by now the peaks are sharp enough for a coarse field to mislead
            evaluator.set_tolerance(min(coarse, FINE_TOLERANCE))
        state = _repaired(problem, refined_by_lbfgs(problem, state, gain, _LATER_REFINEMENT))
    return state.best


def _explored(
    schedule: Interleaved, state: SearchState, by_step: Parameters, steps: int, reactivating: int
) -> SearchState:
    """After some phasor steps. The first ones may reactivate all users, for P1 to choose anew."""
    problem = schedule.problem

    def step(state: SearchState, index: int) -> SearchState:
        weights = {name: values[index][..., None, None] for name, values in by_step.items()}
        motion = Motion(state.phases, state.memory if index else np.zeros_like(state.phases))
        ahead = looked_ahead(motion, weights)
        if weights.get("plain"):
            return _plain_step(problem, state, motion, weights)
        best = state.best
        if index < reactivating:
            point, held = schedule.reactivating(state.held, ahead, index)
        else:
            point, held = schedule.next(state.held, ahead, best.offers)
        sinusoids = Sinusoids.at(point, weights["balance"], _RATE_EXPONENT)
        gain = weights["gain"] * _step_scale(problem)
        motion = phasor_step(motion, {**weights, "gain": gain}, sinusoids)
        if index >= reactivating:
            # A step is trusted untried only if it is short, and the two before it have gained.
            is_sure = (best.gains_in_a_row >= 2)[..., None, None] & (weights["gain"] <= _SHORT_GAIN)
            value = schedule.ranking_value(held, point, ahead, best.offers)
            best = best.after(value, np.where(is_sure, motion.phases, ahead), held.allocation)
        return replace(state, phases=motion.phases, held=held, best=best, memory=motion.velocity)

    return iterate(step, state, steps)


def _plain_step(
    problem: Problem, state: SearchState, motion: Motion, weights: Mapping[str, Array]
) -> SearchState:
    """With one round of P1, and with its result kept untried."""
    ahead = looked_ahead(motion, weights)
    last = state.held.allocation
    point = problem.solved(ahead) if last is None else problem.refined(ahead, last, 1)
    motion = phasor_step(motion, weights, Sinusoids.at(point, weights["balance"]))
    best = Best().after(point.value, motion.phases, point.allocation)
    return replace(state, best=best, memory=motion.velocity).from_best()


def _repaired(problem: Problem, state: SearchState) -> SearchState:
    """So that each round leaves a design that meets the targets, which a longer run keeps."""
    is_due = problem.goal.is_constrained and state.steps_left
    return repaired(problem, state.from_best(), rounds=1) if is_due else state


def _step_scale(problem: Problem) -> float:
    """With no precoder to help, all layers chase the same nulls, and overshoot together."""
    if problem.precoding.is_digital:
        return 1.0
    return min(1.0, _DEPTH / problem.system.link.most_layers)


def _along(knots: Array, positions: Array) -> dict[str, Array]:
    """Each parameter [position, ...] between the logarithms `knots` [..., parameter, knot]."""
    hats = np.maximum(1 - np.abs(positions - np.arange(knots.shape[-1])[:, None]), 0)
    values = dict(zip(_KNOTS, np.moveaxis(np.exp(knots @ hats), (-2, -1), (0, 1)), strict=True))
    values["momentum"] /= 1 + values["momentum"]
    return values
