"""Backpropagation through the stages of an unfolded solver."""

from dataclasses import replace

import numpy as np

from simband.arrays import Array
from simband.channel.model import ChannelRows
from simband.circuit.field import circuit_of
from simband.errors import SettingError
from simband.objective.objective import Objective
from simband.objective.point import Point, RememberedPoint
from simband.solvers.gradient_scale import gradient_scale
from simband.solvers.solver import Parameters, objective_for
from simband.solvers.unfolded import Stage, State, UnfoldedSolver
from simband.system import System
from simband.training.recipe import Training

TAPE_BYTES = 2**30  # beyond it, factors are computed again in the backward pass


def backpropagate(
    solver: UnfoldedSolver,
    objective: Objective,
    phases: Array,
    blockwise: bool = False,
    first: Point | None = None,
) -> tuple[Array, dict[str, Array]]:
    """The final rates [sample], and each sample's gradient [sample, outer, stage, ...].

    P1's answers count as constants. With `blockwise`, each outer iteration's parameters get the
    gradient of the rate at its own end. `first` is the point after the first P1, if that is known.
    """
    parameters = solver.scaled_parameters(objective.system)
    gradients = {name: np.zeros((len(phases), *parameters[name].shape)) for name in solver.learned}
    circuits = [
        circuit_of(end.hardware, objective.evaluator.tolerance) for end in objective.system.ends
    ]
    each_stage = sum(circuit.hardware.stack_bytes(len(circuit.network)) for circuit in circuits)
    affordable = TAPE_BYTES // (len(phases) * each_stage)

    tape: list[tuple[int, int, Stage]] = []
    end = first or solver.allocate(0, objective, phases)
    for outer in range(solver.outer):
        for index, stage in enumerate(solver.block(outer, objective, phases, parameters, end)):
            if len(tape) >= affordable:
                stage.point.release()
            tape.append((outer, index, stage))
        phases = stage.after.phases
        end = solver.allocate(outer + 1, objective, phases)
        if blockwise or outer == solver.outer - 1:
            _unwind(solver, tape, end.gradient(), gradients)
    for name in gradients.keys() & solver.step_sizes:
        gradients[name] *= gradient_scale(objective.system, solver)
    return end.rate, gradients


def _unwind(
    solver: UnfoldedSolver,
    tape: list[tuple[int, int, Stage]],
    by_phases: Array,
    gradients: dict[str, Array],
) -> None:
    later = State(by_phases, np.zeros_like(by_phases))
    while tape:
        outer, index, stage = tape.pop()
        later, by_weights = solver.backward(stage, later, is_first=not tape)
        for name in solver.learned:
            gradients[name][:, outer, index] = by_weights[name]
        if index == 0:  # V was reset here
            later = State(later.phases, np.zeros_like(by_phases))


class Backpropagation:
    """Trains DU and MBDU. Its values are [outer, value]: the learned parameters side by side."""

    def __init__(
        self,
        solver: UnfoldedSolver,
        system: System,
        training: Training,
        generator: np.random.Generator,
        rows: ChannelRows,
        starts: Array,
    ) -> None:
        self._solver, self._system, self._rows, self._starts = solver, system, rows, starts
        self._first: dict[int, tuple[Array, Array]] = {}  # by sample: P1's answer and the phasors
        self._blockwise = training.backprop == "blockwise"
        self._logarithmic = solver.step_sizes if training.step_scale == "log" else ()
        self._initial = solver.parameters_for(system)
        if any(np.min(self._initial[name]) <= 0 for name in self._logarithmic):
            raise SettingError("training.step_scale", "'log' needs positive steps; use 'linear'")
        self.learning_rate, self.decays = training.learning_rate, training.decay == "linear"

    def initial_values(self) -> Array:
        parts = [
            np.log(self._initial[name]) if name in self._logarithmic else self._initial[name]
            for name in self._solver.learned
        ]
        values = np.concatenate([part.reshape(self._solver.outer, -1) for part in parts], axis=1)
        # Clipping acts on rows: on each block if they learn apart, else on the whole.
        return values if self._blockwise else values.reshape(1, -1)

    def parameters(self, values: Array) -> Parameters:
        parameters, rest = dict(self._initial), values.reshape(self._solver.outer, -1)
        for name in self._solver.learned:
            part, rest = np.split(rest, [parameters[name][0].size], axis=1)
            part = part.reshape(parameters[name].shape)
            parameters[name] = np.exp(part) if name in self._logarithmic else part
        return parameters

    def gradients(self, values: Array, samples: Array) -> tuple[Array, Array]:
        solver = replace(self._solver, parameters=self.parameters(values))
        objective = objective_for(solver, self._system, self._rows[samples])
        first, starts = self._first_point(objective, samples), self._starts[samples]
        rates, by_name = backpropagate(solver, objective, starts, self._blockwise, first)
        for name in set(self._logarithmic) & set(solver.learned):
            by_name[name] *= solver.parameters[name]
        parts = [by_name[name].reshape(len(rates), solver.outer, -1) for name in solver.learned]
        return rates, np.concatenate(parts, axis=2).reshape(len(rates), *values.shape)

    def _first_point(self, objective: Objective, samples: Array) -> Point:
        """A channel starts from the same phases in every epoch, so that point is computed once."""
        if not self._first.keys() >= set(samples):
            point = self._solver.allocate(0, objective, self._starts[samples])
            by_sample = zip(point.allocation, point.band_phasors, strict=True)
            self._first.update(zip(samples, by_sample, strict=True))
        allocations, phasors = zip(*(self._first[sample] for sample in samples), strict=True)
        objective.hold(np.array(allocations))
        return RememberedPoint(objective.evaluator, np.array(phasors))
