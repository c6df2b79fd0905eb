"""What each method costs: in time, in learned parameters, and in training."""

from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.store.sweep_file import SweepResult


class Cost(NamedTuple):
    label: str
    column: str  # in a CSV file
    values: Array  # [method, point]; NaN where it is not known


def costs_of(result: SweepResult) -> dict[str, Cost]:
    """Those that the result has, by the names of their plots."""
    costs = {"evaluations": Cost("Evaluations", "evaluations", result.mean_of("evaluations"))}
    if "seconds_alone" in result.arrays:
        alone = np.ma.masked_invalid(result.arrays["seconds_alone"])
        latency = 1e3 * np.ma.filled(np.ma.median(alone, axis=-1), np.nan)
        costs["latency"] = Cost("Latency (ms)", "latency_ms", latency)
    seconds = result.mean_of("seconds")
    throughput = 1 / np.where(seconds > 0, seconds, np.nan)
    costs["throughput"] = Cost("Throughput (channels/s)", "throughput_per_s", throughput)
    if result.learned_parameters is not None and result.training_seconds is not None:
        count = result.learned_parameters
        costs["parameter-count"] = Cost("Learned parameters", "learned_parameters", count)
        costs["training-time"] = Cost("Training (s)", "training_s", result.training_seconds)
    return costs
