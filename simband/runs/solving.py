"""`simband solve`: one method or model on the test channels, with all that it finds stored."""

import contextlib
from dataclasses import replace
from pathlib import Path

from simband.config.load import Config
from simband.files.channels import open_channels
from simband.files.hdf5_writing import check_destination
from simband.jobs import Workers
from simband.runs.choosing import named_method, stored_method
from simband.runs.progress import Bars
from simband.runs.testing import Measures, solve_channels
from simband.runs.training import trained
from simband.runs.vetting import vet
from simband.training.train import is_trainable, learns_in_epochs


def run_solve(
    config: Config,
    name: str | None,
    model: Path | None,
    channels: Path | None,
    out: Path,
    workers: Workers,
    bars: Bars,
) -> dict[str, Measures]:
    """Returns the measures under the method's label."""
    setup = config.setup
    if model:
        method, solver = stored_method(model, name, config)
        setup = replace(setup, solver=solver)
    else:
        method = named_method(name or "", config)
    solver = method.solver(setup.solver)
    # Our learners work untrained. A method that is only a fit, such as gd-tuned, does not.
    needs_fit = not model and is_trainable(solver) and not learns_in_epochs(solver)
    needed = vet(setup, solver, needs_fit, workers.are_remote)

    with contextlib.ExitStack() as stack:
        own = None
        if channels:
            own = stack.enter_context(open_channels(channels, setup.system, setup.seed, "test"))
        check_destination(out, "solution")
        pool = stack.enter_context(workers.open(needed))
        if needs_fit:
            fitted = trained(method, setup, None, pool if workers.are_remote else None, bars)
            setup = replace(setup, solver=fitted.solver)
        with bars(f"Solving with {method.name}", "channels") as bar:
            measures = solve_channels(method, setup, own, out, pool, bar)
    is_untrained = not model and learns_in_epochs(solver)
    return {f"{method.label}, untrained" if is_untrained else method.label: measures}
