"""The epoch loop."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from simband.arrays import Array
from simband.channel import estimated_rows, system_for
from simband.channel.samples import SEED, Channels, check_channels, draw_channels
from simband.circuit.threads import one_blas_thread
from simband.errors import RunError, SettingError, check_type
from simband.objective.memory import batch_size
from simband.settings import described
from simband.solvers.solver import Parameters, Solver, check_solver
from simband.solvers.starts import design_system, prepared, start_phases
from simband.system import System, check_system
from simband.training.adam import Adam
from simband.training.backprop import Backpropagation
from simband.training.clipping import Clipper
from simband.training.model import Model
from simband.training.recipe import Training
from simband.training.schedule_search import ScheduleSearch


class Learner(Protocol):
    """Turns a solver's parameters into values [block, value] for Adam, and finds their gradient."""

    learning_rate: float
    decays: bool

    def initial_values(self) -> Array: ...
    def parameters(self, values: Array) -> Parameters: ...
    def gradients(self, values: Array, samples: Array) -> tuple[Array, Array]:
        """Each channel's final rate, and its gradient [sample, block, value]."""


# By a solver's `training_method`.
_LEARNERS: dict[str | None, Callable[..., Learner]] = {
    "backpropagation": Backpropagation,
    "schedule search": ScheduleSearch,
}


def train(
    system: System,
    solver: Solver,
    training: Training | None = None,
    *,
    channels: Channels | None = None,
    seed: int = 0,
    on_epoch: Callable[[float], None] | None = None,
    repeat: int = 0,
) -> Model:
    """Learn a solver's parameters.

    DU and MBDU go on from the parameters that they have, and `phasor` always starts afresh. For a
    solver of your own, this calls its `fit`.

    Parameters
    ----------
    system : System
    solver : Solver
    training : Training, optional
        By default, the paper's recipe.
    channels : Channels, optional
        By default they are drawn from the seed's training stream.
    seed : int
    on_epoch : callable, optional
        It is called with each epoch's mean training value, in Mbit/s for the sum rate.
    repeat : int
        Each number draws other channels, start phases and batches.

    Returns
    -------
    Model

    Examples
    --------
    >>> system, solver = simband.System(rows=2, columns=2), simband.make_solver("mbdu", outer=1)
    >>> simband.train(system, solver, simband.Training(epochs=2, channels=2)).learning_curve.shape
    (2,)
    """
    check_system(system)
    check_solver(solver)
    training, seed = Training() if training is None else training, SEED.checked("seed", seed)
    check_type("training", training, Training, "make one, and pass channels as channels=...")
    configuration: dict[str, object] = {
        "seed": seed,
        "system": system.described(),
        "solver": described(solver),
        "training": described(training),
    }
    if channels is None:
        if training.file:
            raise SettingError(
                "training.file", "in Python, pass channels=load_channels(file, system)"
            )
        channels = draw_channels(
            system,
            training.channels,
            seed=seed,
            stream="training",
            first=repeat * training.channels,
        )
    else:
        check_channels(channels, system)
        channels = replace(channels, first=channels.first + repeat * len(channels))
        own = {"channels": len(channels), "file": training.file or f"sha256:{channels.sha256}"}
        configuration["training"] = {**described(training), **own}
        configuration["fading"] = f"sha256:{channels.sha256}"
    if repeat:
        configuration["repeat"] = repeat
    solver.check_serves(system)
    if not system.has_phases:
        return Model(solver, configuration)
    system = design_system(system_for(channels, system), solver)
    with one_blas_thread():
        solver = prepared(system, solver)
        if not solver.training_method:
            fitted = {**solver.parameters, **_fit(system, solver, channels)}
            return Model(replace(solver, parameters=fitted), configuration)
        generator = np.random.default_rng([seed, repeat] if repeat else seed)
        parameters, curve, skipped = _climb(system, solver, training, channels, generator, on_epoch)
    return Model(replace(solver, parameters=parameters), configuration, curve, skipped)


def _fit(system: System, solver: Solver, channels: Channels) -> Parameters:
    arrays = {name: np.asarray(values) for name, values in solver.fit(system, channels).items()}
    for name, array in arrays.items():
        if not (
            str(name).isidentifier() and array.dtype.kind in "iufc" and np.isfinite(array).all()
        ):
            raise RunError(
                f"{type(solver).__name__}.fit returned an unusable '{name}'; "
                "return finite numbers under plain names"
            )
    return arrays


def _climb(
    system: System,
    solver: Solver,
    training: Training,
    channels: Channels,
    generator: np.random.Generator,
    on_epoch: Callable[[float], None] | None,
) -> tuple[Parameters, Array, int]:
    starts, rows = start_phases(system, solver, channels), estimated_rows(system, channels)
    learner = _LEARNERS[solver.training_method](solver, system, training, generator, rows, starts)
    at_once = batch_size(system)
    adam, clipper = Adam(learner.initial_values()), Clipper()
    curve, skipped = [], 0
    for epoch in range(training.epochs):
        epoch_rates: list[float] = []
        for index, batch in enumerate(
            _pieces(generator.permutation(len(channels)), training.batch)
        ):
            with np.errstate(all="ignore"):  # what overflows is counted below
                results = [learner.gradients(adam.values, part) for part in _pieces(batch, at_once)]
            rates, gradients = map(np.concatenate, zip(*results, strict=True))
            usable = np.isfinite(gradients).all(axis=(1, 2)) & np.isfinite(rates)
            skipped += int(np.sum(~usable))
            epoch_rates.extend(rates[np.isfinite(rates)])
            if usable.any():
                progress = (epoch + index * training.batch / len(channels)) / training.epochs
                learning_rate = learner.learning_rate * (1 - progress * learner.decays)
                adam.climb(clipper.clipped_mean(gradients[usable]), learning_rate)
        curve.append(float(np.mean(epoch_rates)) if epoch_rates else np.nan)
        if on_epoch:
            on_epoch(curve[-1])
    if skipped and skipped == training.epochs * len(channels):
        raise RunError("no channel gave a finite training gradient; use fewer stages or less power")
    return learner.parameters(adam.values), np.array(curve), skipped


def _pieces(indices: Array, size: int) -> list[Array]:
    return [indices[first : first + size] for first in range(0, len(indices), size)]
