"""`simband train`: learn a model, store it, and test it."""

from dataclasses import replace
from pathlib import Path

from simband.config.load import Config
from simband.config.methods import Method
from simband.errors import warn
from simband.files.results.hdf5_writing import check_destination, result_at
from simband.files.results.model_file import StoredModel, write_model
from simband.jobs import Workers
from simband.jobs.job import TrainJob, run_job
from simband.jobs.pool import Pool
from simband.objective.measures import Tested
from simband.runs.channel_source import ChannelSource, source_of, training_source
from simband.runs.checks import check_job
from simband.runs.evaluation import run_one, solve_channels
from simband.runs.method_selection import named_method
from simband.runs.progress import Bars
from simband.training.model import Model


def run_training(
    config: Config, name: str, channels: Path | None, out: Path, workers: Workers, bars: Bars
) -> dict[str, Tested]:
    """Returns the tests before and after, by label."""
    setup, method = config.setup, named_method(name, config)
    solver = method.solver(setup.solver)
    if not solver.is_trainable:
        warn(f"{method.name} has nothing to learn; the model holds only its settings")
    if setup.training.repeats > 1:
        warn("training.repeats is for sweeps; this command trains one model")
    config.check_precoding(setup.system, solver)
    test = source_of("evaluation", setup, config.data)
    training = training_source(setup, config.data, test, channels)
    needed = max(
        check_job(training.setup, solver, trains=True, remote=workers.are_remote),
        check_job(test.setup, solver, remote=workers.are_remote),
    )
    check_destination(out, "model")

    tests = {}
    with workers.open(needed) as pool:
        model = trained(method, training, pool if workers.are_remote else None, bars)
        write_model(result_at(out), StoredModel(method.name, model))
        states = {"untrained": setup.solver} if solver.training_method else {}
        for state, tested in {**states, "trained": model.solver}.items():
            with bars(f"Testing, {state}", "channels") as bar:
                tests[f"{method.label}, {state}"] = solve_channels(
                    method, replace(test, setup=replace(test.setup, solver=tested)), None, pool, bar
                )
    return tests


def trained(method: Method, source: ChannelSource, pool: Pool | None, bars: Bars) -> Model:
    """Train on the pool, or else here, where each epoch can be shown."""
    model: Model
    setup, channels = source.setup, source.for_training()
    with bars(f"Training {method.name}", "epochs") as bar:
        bar.reset(total=setup.training.epochs)

        def on_epoch(rate: float) -> None:
            bar.set_postfix_str(f"{rate:.4g} Mbit/s", refresh=False)
            bar.update()

        if pool is None:
            model = run_job(TrainJob(method, setup, on_epoch, channels=channels)).value
        else:
            model = run_one(pool, TrainJob(method, setup, channels=channels))
    warn_of_skipped(method.name, model)
    return model


def warn_of_skipped(name: str, model: Model) -> None:
    if model.skipped:
        warn(f"{name}: {model.skipped} training gradients were not finite, and were left out")
