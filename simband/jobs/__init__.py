"""Independent jobs, and the places where they run."""

import os
from contextlib import closing

from simband.jobs.cluster import ClusterPool
from simband.jobs.local import LocalPool
from simband.jobs.pool import Pool, ThisProcess
from simband.machine import machine_bytes


def open_pool(workers: int | None, scheduler: str | None, job_bytes: int) -> "closing[Pool]":
    """A Dask cluster, or local processes: by default one for each core that memory allows."""
    if scheduler:
        return closing(ClusterPool(scheduler))
    if workers is None:
        has_affinity = hasattr(os, "sched_getaffinity")
        cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
        workers = min(cores, machine_bytes() // job_bytes, 61 if os.name == "nt" else cores)
    return closing(LocalPool(workers) if workers > 1 else ThisProcess())
