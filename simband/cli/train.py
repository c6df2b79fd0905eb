"""`simband train`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from simband.cli import common

if TYPE_CHECKING:
    from simband.config.methods import Method
    from simband.config.setup import Setup
    from simband.jobs.pool import Pool
    from simband.link.channels import Channels
    from simband.training.model import Model


@click.command("train")
@click.option(
    "--method", default="mbdu", show_default=True, metavar="NAME", help="See 'simband list'."
)
@common.depth_options
@common.channels_option
@click.option("--out", type=common.PATH, default="model.h5", show_default=True, metavar="FILE")
@common.config_options
@common.worker_options
def command(method: str, channels: Path | None, out: Path, **settings: Any) -> None:
    """Learn a solver's parameters, and test them on unseen channels.

    \b
    Examples:
      simband train --method mbdu --stages 6 --outer 5 --out mbdu.h5
      simband train --method phasor --channels measured.mat
      simband train --set training.backprop=blockwise
    """
    from dataclasses import replace

    from simband.files import hdf5
    from simband.files.channels import open_channels
    from simband.files.model_file import StoredModel, write_model
    from simband.jobs import open_pool
    from simband.machine import check_memory
    from simband.report.tables import COST_HEADER, cost_row, plain
    from simband.runs.solving import solve_channels
    from simband.training.train import is_trainable, learns_in_epochs

    config = common.configured(settings)
    setup, chosen = config.setup, common.chosen_method(method, config)
    solver = chosen.solver(setup.solver)
    if not is_trainable(solver):
        common.warn([f"{chosen.name} has nothing to learn; the model holds only its settings"])
    needed = common.vetted(setup, solver, remote=settings["scheduler"])
    own = None
    if channels:
        with open_channels(channels, setup.system, setup.seed, "training") as file:
            size = (
                32 * file.count * setup.system.subcarriers * setup.system.users * setup.system.atoms
            )
            check_memory(size, f"{channels}: training on all of it", "save fewer samples")
            own = file.part(0, file.count)
    hdf5.check_destination(out, "model")

    with open_pool(settings["workers"], settings["scheduler"], needed) as pool:
        model = trained(chosen, setup, own, pool if settings["scheduler"] else None)
        write_model(out, StoredModel(chosen.name, model))
        rows: list[Any] = [COST_HEADER]
        states = {"untrained": setup.solver} if learns_in_epochs(solver) else {}
        for state, tested in {**states, "trained": model.solver}.items():
            with common.progress_bar(f"Testing, {state}", "channels") as bar:
                measures = solve_channels(
                    chosen, replace(setup, solver=tested), None, None, pool, bar
                )
            rows.append(cost_row(f"{chosen.label}, {state}", **vars(measures)))
    click.echo(
        f"On {setup.evaluation.channels} unseen Rayleigh channels:\n{plain(rows)}\nWrote {out}"
    )


def trained(method: Method, setup: Setup, channels: Channels | None, pool: Pool | None) -> Model:
    """Train on the pool, or else here, where each epoch can be shown."""
    from simband.jobs.job import TrainJob, run_job
    from simband.runs.sweep_run import warn_of_skipped

    model: Model
    with common.progress_bar(f"Training {method.name}", "epochs") as bar:
        bar.reset(total=setup.training.epochs)

        def on_epoch(rate: float) -> None:
            bar.set_postfix_str(f"{rate:.4g} Mbit/s", refresh=False)
            bar.update()

        if pool is None:
            model = run_job(TrainJob(method, setup, on_epoch, channels=channels))
        else:
            waiting = iter([TrainJob(method, setup, channels=channels)])
            ((_, model),) = pool.completed(lambda: next(waiting, None))
    warn_of_skipped(method.name, model)
    return model
