"""Our own solver: phasor steps find a good peak, and L-BFGS climbs to its top.

No step depends on the budget. So a longer run begins as a shorter one does, and keeps its best.
"""

from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, repeat
from typing import Any, ClassVar

import numpy as np

from simband.arrays import Array
from simband.circuit.field import FINE_TOLERANCE
from simband.objective.objective import Objective
from simband.objective.policy import following
from simband.solvers.best import Best
from simband.solvers.feasibility import repair_steps
from simband.solvers.phasor_step import Sinusoids, State, looked_ahead, phasor_step
from simband.solvers.polishing import polishing_steps
from simband.solvers.solver import Parameters
from simband.solvers.unfolded import Bounds, StagedSolver
from simband.system import System

Weights = Mapping[str, Array]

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
_BY_MERIT = 0.25
# Each later round starts hot from the best phases so far, and cools evenly through these.
_REHEATING = {
    "gain": (0.8, 0.5, 0.3, 0.08),
    "damping": (0.1, 0.1, 0.1, 0.1),
    "momentum": (1.0, 2.0, 3.0, 6.0),
    "look_ahead": (0.3, 0.2, 0.15, 0.1),
    "balance": (1.0, 0.3, 0.03, 0.001),
}
_ROUND_STEPS = (100, 250)  # the first such round, and each after it
_FIRST_POLISHING = 30  # steps before such a round, since near deep nulls they would crawl on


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
        # 1 marks a step with no tactics: one round of P1, and its result is kept untried.
        along["plain"] = np.zeros(len(steps))
        return {name: values.reshape(self.outer, self.stages) for name, values in along.items()}

    def run(self, objective: Objective, phases: Array) -> Array:
        budget = self.outer * self.stages
        by_step = {name: x.ravel() for name, x in self.parameters_for(objective.system).items()}
        return _searched(objective, phases, by_step, budget)

    def run_trials(
        self, objective: Objective, phases: Array, trials: Sequence[Parameters]
    ) -> Array:
        """The steps after the learned ones only polish, and are left out."""
        by_step = {name: np.stack([each[name].ravel() for each in trials], 1) for name in _KNOTS}
        by_step |= {name: trials[0][name].ravel() for name in self.fixed_parameters}
        return _searched(objective, phases, by_step, self.learned_stages)


def _searched(objective: Objective, phases: Array, by_step: Parameters, budget: int) -> Array:
    search = _Search(objective)
    for _ in islice(search.evaluations(phases, by_step), budget):
        pass
    return search.best.restore(objective)


class _Search:
    """Evaluates phases without end, and keeps the best design that it has met."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._p1 = following(objective, _WARM_UP_SPAN)
        self.best = Best()
        self._step_scale = 1.0
        if not objective.precoding.is_digital:
            # With no precoder to help, all layers chase the same nulls, and overshoot together.
            self._step_scale = min(1.0, _DEPTH / objective.system.link.most_layers)

    def evaluations(self, phases: Array, by_step: Parameters) -> Iterator[None]:
        """A generator that pauses after each evaluation. Each round explores, and then polishes."""
        evaluator = self._objective.evaluator
        coarse = evaluator.tolerance
        exploring = int(np.sum(by_step["polishing"] == 0))
        gain = by_step["gain"][exploring - 1][..., None, None] * self._step_scale
        phases = yield from self._phasor_steps(phases, _each_step(by_step, exploring), reviving=0)
        reviving = self._p1.reviving_steps
        polishing = polishing_steps(self._objective, phases, self.best, gain)
        yield from islice(polishing, _FIRST_POLISHING if reviving else None)
        yield from self._repairing()

        knots = np.log(list(_REHEATING.values()))
        for length in chain(_ROUND_STEPS, repeat(_ROUND_STEPS[-1])):
            cooling = _along(knots, np.linspace(0, knots.shape[1] - 1, length))
            evaluator.set_tolerance(coarse)
            steps = _each_step(cooling, length)
            phases = yield from self._phasor_steps(self.best.phases, steps, reviving)
            # By now the peaks are sharp enough for a coarse field to mislead.
            evaluator.set_tolerance(min(coarse, FINE_TOLERANCE))
            yield from polishing_steps(self._objective, phases, self.best, gain)
            yield from self._repairing()

    def _repairing(self) -> Iterator[None]:
        """So that each round leaves a design that meets the targets, which a longer run keeps."""
        if self._objective.goal.is_constrained:
            for _ in repair_steps(self._objective, self.best.restore(self._objective)):
                yield

    def _phasor_steps(
        self, phases: Array, steps: Iterable[Weights], reviving: int
    ) -> Generator[None, None, Array]:
        """The first `reviving` steps serve all users, so that P1 may then choose others."""
        state = State(phases, np.zeros_like(phases))
        for index, weights in enumerate(steps):
            ahead = looked_ahead(state, weights)
            if weights.get("plain"):
                point = self._objective.allocate(ahead, rounds=min(index, 1))
                state = phasor_step(state, weights, Sinusoids.at(point, weights["balance"]))
                self.best = Best()
                self.best.offer(point.value, state.phases, self._objective)
                yield
                continue
            if index < reviving:
                point = self._p1.reviving(ahead, index)
            else:
                point = self._p1.at(ahead, self.best.offers)
            sinusoids = Sinusoids.at(point, weights["balance"], _BY_MERIT)
            gain = weights["gain"] * self._step_scale
            state = phasor_step(state, {**weights, "gain": gain}, sinusoids)
            if index >= reviving:
                # A step is trusted untried only if it is short, and the two before it have gained.
                has_gained = (self.best.gains_in_a_row >= 2)[..., None, None]
                is_sure = has_gained & (weights["gain"] <= _SHORT_GAIN)
                worth = self._p1.worth(point, ahead, self.best.offers)
                self.best.offer(worth, np.where(is_sure, state.phases, ahead), self._objective)
            yield
        return state.phases


def _along(knots: Array, positions: Array) -> dict[str, Array]:
    """Each parameter [position, ...] between the logarithms `knots` [..., parameter, knot]."""
    hats = np.maximum(1 - np.abs(positions - np.arange(knots.shape[-1])[:, None]), 0)
    values = dict(zip(_KNOTS, np.moveaxis(np.exp(knots @ hats), (-2, -1), (0, 1)), strict=True))
    values["momentum"] /= 1 + values["momentum"]
    return values


def _each_step(by_step: Parameters, count: int) -> Iterator[Weights]:
    for step in range(count):
        yield {name: values[step][..., None, None] for name, values in by_step.items()}
