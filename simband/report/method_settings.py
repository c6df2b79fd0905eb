"""How each method of a sweep was run, in words: its budget, start, training and own settings."""

import json
import re
from typing import Any

import numpy as np

from simband.report.notes import STARTS, evaluations_in_words
from simband.report.tables import range_of
from simband.store.sweep_file import SweepResult

_SAID_OTHERWISE = ("training.", "solver.start", "solver.stages", "solver.outer", "solver.precoding")
_LONG_NUMBER = r"\d\.\d{6,}"


def method_settings(result: SweepResult) -> tuple[list[str], list[list[str]]]:
    """The phrases that hold for all methods, and then each method's others."""
    changes = [[json.loads(each) for each in row] for row in result.changes]
    own_keys = [
        key
        for key in dict.fromkeys(key for row in changes for each in row for key in each)
        if not key.startswith(_SAID_OTHERWISE)
        and any(
            len({str(each.get(key, "")) for each in at}) > 1 for at in zip(*changes, strict=True)
        )
    ]
    phrases = [_phrases(result, row, changes[row], own_keys) for row in range(len(changes))]
    shared = [each for each in phrases[0] if all(each in other for other in phrases)]
    return shared, [[each for each in own if each not in shared] for own in phrases]


def _phrases(
    result: SweepResult, row: int, changes: list[dict[str, Any]], own_keys: list[str]
) -> list[str]:
    evaluations = result.mean_of("evaluations")[row]
    phrases = [evaluations_in_words(range_of(evaluations.round()))] * bool(np.nansum(evaluations))
    phrases += [f"from {STARTS[start]}" for start in result.start[row] if start in STARTS]
    trainings = [re.sub(_LONG_NUMBER, _rounded, each) for each in result.training[row]]
    if len(set(result.models[row]) - {""}) == 1 < len(result.points):
        # Each point says how that training differs from it, so the longest says most.
        trainings = [max(trainings, key=len), "not retrained"]
    phrases += trainings
    if (repeats := result.repeats[row].max()) > 1:
        phrases.append(f"{repeats} models")
    precodings = (
        result.setting("solver.precoding") if result.precoding is None else result.precoding
    )
    phrases += [f"precoding: {each}" for each in precodings[row] if each]
    for key in own_keys:
        values = dict.fromkeys(_shown(each[key]) for each in changes if key in each)
        if values and not (key in result.vary and len(values) > 1):  # else the columns say it
            phrases.append(f"{key.partition('.')[2]}: {' or '.join(values)}")
    return list(dict.fromkeys(filter(None, phrases)))


def _rounded(number: re.Match[str]) -> str:
    return f"{float(number[0]):.3g}"


def _shown(value: Any) -> str:
    """A list or a mapping would not fit into a table."""
    if isinstance(value, list | dict):
        return "its own"
    return re.sub(r"(sha256:\w{8})\w+", r"\1", "none" if value is None else str(value))
