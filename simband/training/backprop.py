"""Backpropagation through the stages of an unfolded solver."""

from dataclasses import replace

import numpy as np

from simband.circuit.arrays import Array
from simband.circuit.circuit import circuit_of
from simband.circuit.field import TRAINING_TOLERANCE
from simband.circuit.system import System
from simband.errors import SettingError
from simband.link.memory import factor_bytes
from simband.link.objective import Objective
from simband.solvers.solver import Parameters
from simband.solvers.unfolded import Stage, State, UnfoldedSolver
from simband.training.recipe import Training

TAPE_BYTES = 2**30  # beyond it, factors are computed again in the backward pass


def backpropagate(
    solver: UnfoldedSolver, objective: Objective, phases: Array, blockwise: bool = False
) -> tuple[Array, dict[str, Array]]:
    """The final rates [sample], and each sample's gradient [sample, outer, stage, ...].

    P1's answers count as constants. With `blockwise`, each outer iteration's parameters get the
    gradient of the rate at its own end.
    """
    parameters = solver.parameters_for(objective.system)
    gradients = {name: np.zeros((len(phases), *parameters[name].shape)) for name in solver.learned}
    nodes = len(circuit_of(objective.system, objective.tolerance).network)
    affordable = TAPE_BYTES // (len(phases) * factor_bytes(objective.system, nodes))

    tape: list[tuple[int, int, Stage]] = []
    objective.allocate(phases)
    for outer in range(solver.outer):
        for index, stage in enumerate(solver.block(outer, objective, phases)):
            if len(tape) >= affordable:
                stage.point.release()
            tape.append((outer, index, stage))
        phases = stage.after.phases
        end = objective.allocate(phases)
        if blockwise or outer == solver.outer - 1:
            _unwind(solver, tape, end.gradient(), gradients)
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
        later, by_weights = solver.step_back(stage, later)
        for name in solver.learned:
            gradients[name][:, outer, index] = by_weights[name]
        if index == 0:  # V was reset here
            later = State(later.phases, np.zeros_like(by_phases))


class Backpropagation:
    """Trains DU and MBDU. Its values are [outer, value]: the learned parameters side by side."""

    def __init__(self, solver: UnfoldedSolver, system: System, training: Training) -> None:
        self._solver = solver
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

    def gradients(
        self, values: Array, system: System, fading: Array, starts: Array
    ) -> tuple[Array, Array]:
        solver = replace(self._solver, parameters=self.parameters(values))
        objective = Objective(
            system, fading, precoding=solver.precoding, tolerance=TRAINING_TOLERANCE
        )
        rates, by_name = backpropagate(solver, objective, starts, self._blockwise)
        for name in set(self._logarithmic) & set(solver.learned):
            by_name[name] *= solver.parameters[name]
        parts = [by_name[name].reshape(len(rates), solver.outer, -1) for name in solver.learned]
        return rates, np.concatenate(parts, axis=2).reshape(len(rates), *values.shape)
