"""Training a solver by the method that its settings ask for."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from simband.channel import system_for
from simband.channel.samples import SEED, Channels, check_channels
from simband.channel.signatures import signatures_of
from simband.circuit.threads import one_blas_thread
from simband.errors import SettingError, check_type, each_warning_once, suggestion, warn
from simband.machine import solver_clock
from simband.settings import described, rules_of
from simband.solvers.mbdu import MbduMomentum
from simband.solvers.paper_solver import PaperSolver
from simband.solvers.solver import Solver, check_solver
from simband.solvers.staged import StagedSolver
from simband.solvers.starts import design_system, prepared
from simband.solvers.unfolded import checked_parameters
from simband.system import System, check_system
from simband.training.auto import Auto
from simband.training.channel_sets import drawn_sets, given_sets
from simband.training.evolution import Evolution
from simband.training.gradient_ascent import Backpropagation
from simband.training.memory import check_fits
from simband.training.model import Model, TrainingStopped
from simband.training.recipe import Training
from simband.training.run import TrainingRun
from simband.training.trainer import Trainer, is_users

TRAINERS: dict[str | None, Trainer] = {
    "auto": Auto(),
    "backprop": Backpropagation(),
    "evolution": Evolution(),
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

    `phasor` and an `UnfoldedSolver`, such as MBDU, go on from the parameters that they have. It
    warns if the result is no better than that start. For a solver with its own `fit`, this calls
    that. If `fit` has a parameter named `training`, it gets these settings. If it has `on_epoch`,
    it may call that with each epoch's value, and those values become the learning curve.

    Parameters
    ----------
    system : System
    solver : Solver
    training : Training, optional
        Any key that is not given follows the solver's own `recipe`, or else the method's.
    channels : Channels, optional
        By default they are drawn from the seed's training stream. If the model is chosen on
        validation channels, the last of the given ones are held out for that.
    seed : int
    on_epoch : callable, optional
        It is called with each epoch's mean training value, in Mbit/s for the sum rate.
    repeat : int
        Each number draws other channels, start phases and batches.

    Returns
    -------
    Model

    Raises
    ------
    RunError
        If training cannot go on. The best model so far is then in the error's `model`.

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
    training = settled(training, solver, system)
    check_fits(system, solver, training)
    configuration: dict[str, object] = {
        "seed": seed,
        "system": system.described(),
        "solver": described(solver.search_settings),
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
    if not solver.has_work(system):
        return Model(solver, configuration)

    curve: list[float] = []

    def report(value: float) -> None:
        curve.append(float(value))
        if on_epoch:
            on_epoch(curve[-1])

    signatures = signatures_of(channels.values) if channels else None
    sets = (
        given_sets(channels, training) if channels else drawn_sets(system, training, seed, repeat)
    )
    system = design_system(system_for(channels, system), solver)
    began = solver_clock()
    with one_blas_thread(), each_warning_once():
        solver = prepared(system, solver)
        if not (isinstance(solver, StagedSolver) and solver.learns_in_epochs):
            seen = channels or next(sets.epochs)
            solver = _fitted(system, solver, seen, training=training, on_epoch=report)
            return Model(
                solver,
                configuration,
                np.array(curve),
                0,
                signatures,
                seconds=solver_clock() - began,
            )

        generator = np.random.default_rng([seed, repeat] if repeat else seed)
        solver = _with_first_values(solver, system, generator)
        run = TrainingRun(system, solver, training, sets, generator, report)
        trainer = TRAINERS[training.method]
        problem = None
        try:
            if training.epochs and (coordinates := trainer.coordinates(run)):
                trainer.train(run, coordinates, training.epochs)
        except TrainingStopped as error:
            problem = str(error)
    summary = run.summary()
    model = Model(
        run.solver,
        configuration,
        np.array(curve),
        run.skipped,
        signatures,
        summary=summary,
        seconds=solver_clock() - began,
    )
    if sets.are_apart:
        model = replace(
            model, validation_curve=np.array(run.validation_curve), validation=run.scores
        )
    if problem:
        raise TrainingStopped(problem, model)
    # With one stage, Case 2 of MBDU has no momentum to learn, by design.
    can_gain = training.epochs and (solver.stages > 1 or not isinstance(solver, MbduMomentum))
    if can_gain and run.scores.mean() <= run.first_scores.mean():
        fix = "other first values" if training.method == "auto" else "training.method: auto"
        label = solver.label or type(solver).__name__
        warn(f"training {label} ended no better than it began; try more training.epochs, or {fix}")
    return model


def _with_first_values(
    solver: StagedSolver, system: System, generator: np.random.Generator
) -> StagedSolver:
    # A copy of the generator, so that every solver meets the channels in the same order.
    initial = solver.initial_parameters(system, generator.bit_generator.jumped())  # type: ignore[attr-defined]
    own = {name: solver.parameters_for(system)[name] for name in solver.parameters}
    return replace(solver, parameters={**initial, **own})


def training_method(training: Training, solver: Solver, default: str | None = None) -> str | None:
    """The method that trains this solver, or None if it has a `fit` of its own."""
    if not solver.learns_in_epochs:
        return None
    is_papers = isinstance(solver, PaperSolver) and not is_users(solver)
    asked = training.with_defaults(own_recipe(solver)).method
    return asked or default or ("backprop" if is_papers else "auto")


def own_recipe(solver: Solver) -> dict[str, Any]:
    recipe = dict(getattr(solver, "recipe", {}))
    for key in recipe.keys() - rules_of(Training):
        problem = f"unknown key; {suggestion(key, rules_of(Training))}"
        raise SettingError(f"{type(solver).__name__}.recipe.{key}", problem)
    return recipe


def settled(
    training: Training, solver: Solver, system: System, default_method: str | None = None
) -> Training:
    """With each key that nobody has set taken from the solver's `recipe`, or else the method's."""
    method = training_method(training, solver, default_method)
    if not (method and isinstance(solver, StagedSolver)):
        return training.with_defaults(own_recipe(solver))
    if method == "backprop" and (reason := solver.why_no_backprop(system)):
        problem = f"{solver.label or type(solver).__name__} {reason}; use 'auto' or 'evolution'"
        raise SettingError("training.method", problem)
    recipe = TRAINERS[method].recipe(solver, system) | own_recipe(solver)
    return replace(training.with_defaults(recipe), method=method)


def _fitted(system: System, solver: Solver, channels: Channels, **offered: Any) -> Solver:
    wanted = offered.keys() & inspect.signature(solver.fit).parameters
    answer = solver.fit(system, copy.deepcopy(channels), **{name: offered[name] for name in wanted})
    arrays = checked_parameters(solver.fit, answer, "iufc")
    return replace(solver, parameters={**solver.parameters, **arrays})
