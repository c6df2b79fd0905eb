"""The choice of where jobs run."""

import math
import os
from contextlib import closing
from dataclasses import dataclass

import loky

from simband.machine import machine_bytes
from simband.runs.cluster import ClusterPool
from simband.runs.pool import LocalPool, Pool
from simband.settings import Number

_COUNT = Number(1, 1024, whole=True)
_MOST_ON_WINDOWS = 60


@dataclass(frozen=True)
class Workers:
    """A Dask cluster, or local processes: by default one for each core that memory allows."""

    count: int | None = None
    scheduler: str | None = None
    timeout_minutes: float = math.inf  # for a cluster whose workers have all gone

    def __post_init__(self) -> None:
        if self.count is not None:
            object.__setattr__(self, "count", _COUNT.checked("workers", self.count))

    @property
    def are_remote(self) -> bool:
        return bool(self.scheduler)

    def open(self, job_bytes: int) -> "closing[Pool]":
        if self.scheduler:
            return closing(ClusterPool(self.scheduler, self.timeout_minutes))
        count = self.count or min(loky.cpu_count(), machine_bytes() // job_bytes)
        if os.name == "nt":
            count = min(count, _MOST_ON_WINDOWS)
        return closing(LocalPool(count) if count > 1 else Pool())
