"""Training by an evolution strategy with antithetic pairs (Salimans et al., 2017).

Each channel runs twice: with a random change of the parameters, and with its opposite. The
difference of the final values, times the change, estimates the gradient of the value after
smoothing. That needs no derivative of the rule. It also sees what pays only many stages later,
where the exact gradient is chaotic. The changes are smooth over the stages, so few are needed.
"""

from typing import Any

import numpy as np

from simband.arrays import TINY, Array
from simband.solvers.staged import StagedSolver
from simband.system import System
from simband.training.channel_sets import Batch
from simband.training.probing import trial_phases
from simband.training.run import TrainingRun
from simband.training.trainer import Coordinates, Trainer, is_network

_PAIRS = 8  # of trials in a round, each on its own channel
_SPREAD = 0.25  # of the trials' coefficients in the first round. It falls to half of that
_RATE = 0.13  # the rms change of the coefficients in the first rounds. It falls to 0
_LEAST_BOLDNESS = 0.25  # of the spread and the rate, which halve after each clear loss
_MOMENTUM = 0.7
_RMS_DECAY = 0.9
_HATS = 4
_OF_LEARNED = 1.5  # the unit in which a trial undoes or extends what has been learned before
_OF_WEIGHTS = 0.3  # the unit of a change in a network's weights, relative to their size
# A shorter unroll gets more epochs, within this range, so that all take about as long.
_STAGES_IN_ALL, _EPOCHS = 2400, (40, 150)


class Evolution(Trainer):
    """A round is one step, with momentum and one running RMS for all coefficients."""

    def recipe(self, solver: StagedSolver, system: System) -> dict[str, Any]:
        epochs = int(np.clip(_STAGES_IN_ALL // solver.learned_stages, *_EPOCHS))
        return {"epochs": epochs, "sampling": "fresh", "step_scale": "log"}

    def train(self, run: TrainingRun, coordinates: Coordinates, epochs: int) -> None:
        first = run.epoch
        space = SearchSpace(run, coordinates)
        centre = last_centre = best_centre = np.zeros(space.size)
        velocity = np.zeros(space.size)
        mean_square = 0.0
        rounds = 0
        boldness = 1.0
        for epoch in range(epochs):
            batches = run.batches(_PAIRS)
            epoch_values: list[float] = []
            for index, batch in enumerate(batches):
                progress = (epoch + index / len(batches)) / epochs
                spread = boldness * _SPREAD * (1 - progress / 2)
                values, gradient = estimate(run, space, centre, batch, spread)
                epoch_values.extend(values[np.isfinite(values)])
                if np.isnan(values).all():
                    centre = last_centre
                    velocity[:] = 0
                    continue
                rounds += 1
                velocity += (1 - _MOMENTUM) * (gradient - velocity)
                mean_square += (1 - _RMS_DECAY) * (np.mean(gradient**2) - mean_square)
                size = np.sqrt(mean_square / (1 - _RMS_DECAY**rounds)) + TINY
                last_centre = centre
                centre = centre + boldness * _RATE * (1 - progress) * velocity / size
            run.end_epoch(
                run.solver_with(space.parameters(centre)), epoch_values, epoch == epochs - 1
            )
            if run.best_epoch == run.epoch:
                best_centre = centre
            if run.has_fallen:  # the peak is narrower than the trials' spread
                centre = best_centre
                boldness = max(boldness / 2, _LEAST_BOLDNESS)
            if run.has_stalled:
                break
        run.note_step("evolution", first)


def estimate(
    run: TrainingRun, space: "SearchSpace", centre: Array, batch: Batch, spread: float
) -> tuple[Array, Array]:
    """The trials' values [2, sample], and the mean gradient by the coefficients at the `centre`."""
    changes = run.generator.standard_normal((len(batch), space.size))
    points = centre + spread * np.concatenate([changes, -changes])
    trials = [run.solver_with(space.parameters(point)).parameters for point in points]
    twice = batch[np.tile(np.arange(len(batch)), 2)]
    values = trial_phases(run.system, run.solver, twice, trials)[1].reshape(2, -1)
    has_failed = np.isnan(values)
    run.skipped += int(has_failed.sum())
    differences = np.nan_to_num(values[0] - values[1])
    # A trial that fails counts as clearly worse than its partner.
    differences += np.abs(differences).max() * (1.0 * has_failed[1] - has_failed[0])
    return values, differences @ changes / (2 * spread * len(batch))


class SearchSpace:
    """The parameters around `run.solver`'s, as a function of a few coefficients."""

    def __init__(self, run: TrainingRun, coordinates: Coordinates) -> None:
        solver = run.solver
        by_stage = solver.names_by_stage(run.system)
        over_stages = stage_basis(solver)
        self._coordinates = coordinates
        self._origin = {name: coordinates[name].of(solver.parameters[name]) for name in coordinates}
        # Each block has a name, functions [function, stage], and what they are multiplied by:
        # [entry], with a coefficient for each, or [stage, entry], with one for them all.
        self._blocks: list[tuple[str, Array, Array]] = []
        for name, origin in self._origin.items():
            basis = over_stages if name in by_stage else np.ones((1, 1))
            entries = origin.reshape(basis.shape[1], -1)
            constant = np.ones_like(basis[:1])
            if is_network(run, name):
                size = np.sqrt(np.mean(entries**2)) or len(origin) ** -0.5
                self._blocks.append((name, basis, _OF_WEIGHTS * entries))  # a gain for them all
                self._blocks.append((name, constant, np.full(entries.shape[1], _OF_WEIGHTS * size)))
                continue
            self._blocks.append((name, basis, np.ones(entries.shape[1])))
            # Backpropagation's changes are often too greedy, and too jagged for the basis to undo.
            learned = origin - coordinates[name].of(run.first_solver.parameters[name])
            if learned.any():
                self._blocks.append((name, constant, _OF_LEARNED * learned.reshape(entries.shape)))
        counts = [len(basis) * (len(x) if x.ndim == 1 else 1) for _, basis, x in self._blocks]
        self._ends = np.cumsum(counts)
        self.size = int(self._ends[-1])

    def parameters(self, coefficients: Array) -> dict[str, Array]:
        moved = dict(self._origin)
        parts = np.split(coefficients, self._ends[:-1])
        for (name, basis, sizes), part in zip(self._blocks, parts, strict=True):
            change = basis.T @ part.reshape(len(basis), -1) * sizes
            moved[name] = moved[name] + change.reshape(moved[name].shape)
        return {name: self._coordinates[name].values(each) for name, each in moved.items()}


def stage_basis(solver: StagedSolver) -> Array:
    """[function, stage]: a constant, hats over the whole unroll, and a ramp in each outer one."""
    stages = np.arange(solver.outer * solver.stages)
    hats = min(_HATS, solver.learned_stages)
    places = np.interp(stages, np.linspace(0, solver.learned_stages - 1, hats), range(hats))
    functions = np.maximum(1 - np.abs(places - np.arange(hats)[:, None]), 0)
    constant = np.full((1, len(stages)), 0.6)
    if solver.outer == 1 or solver.stages == 1:
        return np.concatenate([constant, functions])
    ramp = np.tile(np.linspace(-0.5, 0.5, solver.stages), solver.outer)
    return np.concatenate([constant, functions, [ramp]])
