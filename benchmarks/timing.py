"""Timing that a machine of changing speed cannot tilt."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np


def side_by_side(work: dict[Any, Callable[[], Any]], rounds: int = 21) -> dict[Any, float]:
    """The median seconds of each call. All take turns in every round, after a warm-up."""
    repeats = {}
    for name, call in work.items():
        call()
        repeats[name] = max(1, int(0.05 / _seconds(call, 1)))
    laps = [[_seconds(call, repeats[name]) for name, call in work.items()] for _ in range(rounds)]
    return dict(zip(work, np.median(laps, axis=0).tolist(), strict=True))


def _seconds(call: Callable[[], Any], repeats: int) -> float:
    began = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - began) / repeats
