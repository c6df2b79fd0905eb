"""`simband solve`: one method or model on the test channels, with all that it finds stored."""

from dataclasses import replace
from pathlib import Path

from simband.config.load import Config
from simband.files.results.hdf5_writing import check_destination
from simband.jobs import Workers
from simband.objective.measures import Tested
from simband.objective.memory import batch_size
from simband.runs.channel_source import (
    source_of,
    training_source,
    warn_if_trained_on,
)
from simband.runs.checks import check_job
from simband.runs.evaluation import solve_channels
from simband.runs.method_selection import named_method, stored_method
from simband.runs.progress import Bars
from simband.runs.train import trained


def run_solve(
    config: Config,
    name: str | None,
    model: Path | None,
    channels: Path | None,
    out: Path,
    workers: Workers,
    bars: Bars,
) -> dict[str, Tested]:
    """Returns the test under the method's label."""
    setup = config.setup
    if model:
        given = named_method(name, config) if name else None
        method, solver = stored_method(model, given, config, setup)
        setup = replace(setup, solver=solver)
    else:
        method = named_method(name or "", config)
    solver = method.solver(setup.solver)
    # Our learners work untrained. A method that is only a fit, such as gd-tuned, does not.
    needs_fit = not model and solver.is_trainable and not solver.training_method
    config.check_precoding(setup.system, solver)
    test = source_of("evaluation", setup, config.data, channels)
    if model:
        warn_if_trained_on(test.file, model, config.data)
    needed = check_job(test.setup, solver, remote=workers.are_remote)
    if needs_fit:
        training = training_source(setup, config.data, test)
        needed = max(needed, check_job(training.setup, solver, True, workers.are_remote))
    check_destination(out, "solution")

    if workers == Workers() and test.setup.evaluation.channels <= batch_size(setup.system):
        workers = Workers(1)  # for a single job, starting a process would only cost time
    with workers.open(needed) as pool:
        if needs_fit:
            fitted = trained(method, training, pool if workers.are_remote else None, bars)
            test = replace(test, setup=replace(test.setup, solver=fitted.solver))
        with bars(f"Solving with {method.name}", "channels") as bar:
            measures = solve_channels(method, test, out, pool, bar)
    is_untrained = not model and solver.training_method
    return {f"{method.label}, untrained" if is_untrained else method.label: measures}
