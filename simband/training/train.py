"""The epoch loop."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice
from itertools import repeat as repeated
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.channel import system_for
from simband.channel.samples import SEED, Channels, check_channels, draw_channels
from simband.channel.signatures import signatures_of
from simband.circuit.threads import one_blas_thread
from simband.errors import RunError, SettingError, check_type, warn
from simband.objective.memory import batch_size
from simband.settings import described
from simband.solvers.solver import Solver, check_solver
from simband.solvers.starts import design_system, prepared
from simband.solvers.unfolded import checked_parameters
from simband.system import System, check_system
from simband.training.adam import Adam, Checkpoint, Clipper
from simband.training.backprop import Backpropagation, Batch
from simband.training.model import Model
from simband.training.recipe import Training
from simband.training.schedule_search import ScheduleSearch

# Each turns a solver's parameters into values [block, value] for Adam, and finds their gradient.
# They are listed by a solver's `training_method`.
_LEARNERS: dict[str | None, Any] = {
    "backpropagation": Backpropagation,
    "schedule search": ScheduleSearch,
}
_FEWEST_TO_JUDGE = 8  # channels in an epoch, to know the spread of their rates
_LEAST_GAIN = 5e-3  # of the learning curve, over its first value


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

    An `UnfoldedSolver`, such as MBDU, goes on from the parameters that it has, and `phasor` always
    starts afresh. For a solver with its own `fit`, this calls that. If `fit` has a parameter named
    `training`, it gets these settings. If it has `on_epoch`, it may call that with each epoch's
    value, and those values become the learning curve.

    Parameters
    ----------
    system : System
    solver : Solver
    training : Training, optional
        Any key that is not given follows the solver's own `recipe`, or else the paper's.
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
    seed = SEED.checked("seed", seed)
    training = Training() if training is None else training
    check_type("training", training, Training, "make one, and pass channels as channels=...")
    training = training.for_solver(solver)
    configuration: dict[str, object] = {
        "seed": seed,
        "system": system.described(),
        "solver": described(solver),
        "training": described(training),
    }
    if channels is not None:
        check_channels(channels, system)
        channels = replace(channels, first=channels.first + repeat * len(channels))
        own = {"channels": len(channels), "file": training.file or f"sha256:{channels.sha256}"}
        configuration["training"] = {**described(training), **own, "sampling": "fixed"}
        configuration["fading"] = f"sha256:{channels.sha256}"
    elif training.file:
        raise SettingError("training.file", "in Python, pass channels=load_channels(file, system)")
    if repeat:
        configuration["repeat"] = repeat
    solver.check_serves(system)
    if not system.has_phases:
        return Model(solver, configuration)

    curve: list[float] = []

    def report(value: float) -> None:
        curve.append(float(value))
        if on_epoch:
            on_epoch(curve[-1])

    epochs = repeated(channels) if channels else _drawn_epochs(system, training, seed, repeat)
    system = design_system(system_for(channels, system), solver)
    skipped = 0
    with one_blas_thread():
        solver = prepared(system, solver)
        if solver.training_method:
            generator = np.random.default_rng([seed, repeat] if repeat else seed)
            solver, skipped = _climb(system, solver, training, epochs, generator, report)
        else:
            solver = _fitted(system, solver, next(epochs), training=training, on_epoch=report)
    warn(*_stall_cautions(solver, curve))
    signatures = signatures_of(channels.values) if channels else None
    return Model(solver, configuration, np.array(curve), skipped, signatures)


def drawn_channels(
    system: System, training: Training, seed: int, repeat: int
) -> Iterator[Channels]:
    """All the channels that a training may draw."""
    distinct = training.epochs if training.sampling == "fresh" else 1
    return islice(_drawn_epochs(system, training, seed, repeat), distinct)


def _drawn_epochs(system: System, training: Training, seed: int, repeat: int) -> Iterator[Channels]:
    """Each epoch's channels. No two repeats share any."""

    def drawn(number: int) -> Channels:
        first = number * training.channels
        return draw_channels(system, training.channels, seed=seed, stream="training", first=first)

    if training.sampling == "fresh":
        return map(drawn, count(repeat * training.epochs))
    return repeated(drawn(repeat))


def _fitted(system: System, solver: Solver, channels: Channels, **offered: Any) -> Solver:
    wanted = offered.keys() & inspect.signature(solver.fit).parameters
    answer = solver.fit(system, channels, **{name: offered[name] for name in wanted})
    arrays = checked_parameters(solver.fit, answer, "iufc")
    return replace(solver, parameters={**solver.parameters, **arrays})


def _climb(
    system: System,
    solver: Solver,
    training: Training,
    epochs: Iterator[Channels],
    generator: np.random.Generator,
    report: Callable[[float], None],
) -> tuple[Solver, int]:
    """The trained solver, and how many channels' gradients were left out."""
    learner = _LEARNERS[solver.training_method](solver, system, training, generator)
    adam = Adam(learner.initial_values())
    clipper = Clipper()
    checkpoint = Checkpoint(adam)
    at_once = batch_size(system)
    skipped = 0
    last = None
    for epoch, channels in zip(range(training.epochs), epochs, strict=False):
        if channels is not last:
            whole = Batch.of(system, solver, channels)
            last = channels
        epoch_rates: list[float] = []
        order = generator.permutation(len(channels))
        for index, batch in enumerate(_pieces(order, training.batch)):
            parts = (whole[samples] for samples in _pieces(batch, at_once))
            with np.errstate(all="ignore"):  # what overflows is counted below
                results = [learner.gradients(adam.values, part) for part in parts]
            rates, gradients = map(np.concatenate, zip(*results, strict=True))
            usable = np.isfinite(gradients).all(axis=(1, 2)) & np.isfinite(rates)
            skipped += int(np.sum(~usable))
            epoch_rates.extend(rates[np.isfinite(rates)])
            if usable.any():
                progress = (epoch + index * training.batch / len(channels)) / training.epochs
                learning_rate = learner.learning_rate * (1 - progress * learner.decays)
                learning_rate *= checkpoint.learning_rate_factor
                adam.climb(clipper.clipped_mean(gradients[usable]), learning_rate)
        if skipped == training.epochs * len(channels) == (epoch + 1) * len(channels):
            raise RunError(
                "no channel gave a finite training gradient; use fewer stages or less power"
            )
        report(float(np.mean(epoch_rates)) if epoch_rates else np.nan)
        if training.cut_every and len(epoch_rates) >= _FEWEST_TO_JUDGE:
            adam = checkpoint.after_epoch(adam, epoch_rates)
    return learner.solver_with(adam.values), skipped


def _stall_cautions(solver: Solver, curve: list[float]) -> list[str]:
    # A rule of one stage has no momentum to learn, by design.
    if len(curve) < 3 or solver.stages == 1 or solver.training_method != "backpropagation":
        return []
    first = curve[0]
    last = np.mean(curve[-len(curve) // 4 :])
    least_gain = _LEAST_GAIN if len(curve) >= 10 else 0  # a short run need only rise
    if last - first > least_gain * abs(first):
        return []
    return [
        f"training {solver.label or type(solver).__name__} ended no better than it began "
        f"({first:.3g} in the first epoch, {last:.3g} in the last ones); try more epochs, another "
        "training.learning_rate or solver.step, solver.gradient: calibrated, or "
        "training.cut_every: 4"
    ]


def _pieces(indices: Array, size: int) -> list[Array]:
    return [indices[first : first + size] for first in range(0, len(indices), size)]
