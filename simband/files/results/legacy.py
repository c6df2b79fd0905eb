"""What only files of formats 1 to 4 need, so that once read they look like today's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simband.arrays import Array

# The keys that later formats added to a sweep's definition and to its claims.
LATER_KEYS = (
    *("rate_unit", "reference", "source", "curves"),
    *("modified", "cautions", "plot_points", "source_hashes"),
)
LATER_CLAIM_KEYS = ("measure", "not_tested", "better")


def with_later_keys(definition: dict[str, Any], methods: Sequence[str]) -> dict[str, Any]:
    """Format 1 drew each method as a curve of its own, and until format 4 no plot named a point."""
    return {"curves": [[name] for name in methods], "plot_points": {}} | definition


def with_later_entries(entries: dict[str, Array]) -> dict[str, Array]:
    """Format 1 had one model for each point. The start is named from 3 on, the training from 5."""
    shape = entries["model"].shape
    unknown = np.full(shape, "")
    return {"repeats": np.ones(shape, int), "start": unknown, "training": unknown} | entries
