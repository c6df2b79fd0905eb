"""One method on many channels, streamed: their phases and precoders are not kept in memory."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.config.methods import Method
from simband.files.results.schema import field_of
from simband.files.results.solution_file import solution_writer
from simband.jobs.job import Job, SolveJob, StartJob
from simband.jobs.pool import Pool
from simband.objective.measures import Tested, score_unit
from simband.objective.memory import batch_size
from simband.runs.channel_source import ChannelSource
from simband.runs.progress import Progress


def solve_channels(
    method: Method,
    source: ChannelSource,
    out: Path | None,
    pool: Pool,
    progress: Progress,
) -> Tested:
    """Solve the user's channels or the seed's test channels, and write them to `out` if given."""
    setup = source.setup
    total, size = setup.evaluation.channels, batch_size(setup.system)

    if total > size and (request := source.start_request(method, setup.solver)):
        start = run_one(pool, StartJob(method, setup, request))
        setup = replace(setup, solver=replace(setup.solver, prepared_start=start))

    def jobs() -> Iterator[SolveJob]:
        for first in range(0, total, size):
            count = min(size, total - first)
            own = source.part(first, count)
            yield SolveJob(method, setup, first, count, in_full=out is not None, channels=own)

    configuration = setup.described()
    if source.file:
        configuration["fading"] = setup.evaluation.file
    unit = score_unit([configuration["solver"]["goal"]])
    kept: dict[str, Array] = {}
    waiting = jobs()
    progress.reset(total=total)
    with contextlib.ExitStack() as stack:
        store = out and stack.enter_context(
            solution_writer(out, setup.system, total, method.name, configuration, unit)
        )
        for job, (arrays, _) in pool.completed(lambda: next(waiting, None)):
            assert isinstance(job, SolveJob)
            for name in (name for name in arrays if not field_of(name).is_design):
                if name not in kept:
                    kept[name] = np.empty((total, *arrays[name].shape[1:]))
                kept[name][job.first : job.first + job.count] = arrays[name]
            if store:
                store(job.first, arrays)
            progress.update(job.count)
    return Tested(kept, configuration["solver"]["goal"], unit)


def run_one(pool: Pool, job: Job) -> Any:
    waiting = iter([job])
    ((_, outcome),) = pool.completed(lambda: next(waiting, None))
    return outcome.value
