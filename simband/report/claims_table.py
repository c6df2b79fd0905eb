"""One table of a paper's claims: a row for each claim, and a column for each reading."""

from collections.abc import Iterable

import numpy as np

from simband.report.statistics import NARROW, compare, is_testable
from simband.report.tables import Table
from simband.store.heading import Claim
from simband.store.sweep_file import SweepResult

_CLEAR = 0.02  # of the others' mean. Another processor's training moves a mean by about 1%
CLAIMS_KEY = (
    "Each cell gives the verdict, and the range of the lead over the best of the others. "
    f"*Yes* means a lead at every point of over {_CLEAR:.0%}, with its 95% interval above zero. "
    "*Partly* means such a lead at some points, *unclear* at none, and *no* such a loss at any. "
    "Smaller differences do not count, since another processor's training can undo them."
)


def claims_table(results: Iterable[SweepResult]) -> Table:
    """Of the claims that name a `figure`. It is empty if there are none."""
    rows: dict[tuple[str, str], dict[str, str]] = {}
    readings: dict[str, None] = {}
    for result in results:
        for claim in result.claims:
            if claim.figure:
                reading = result.reading or result.title
                readings[reading] = None
                rows.setdefault((claim.figure, claim.text), {})[reading] = _cell(result, claim)
    if not rows:
        return []
    table = [["Claim", "Fig.", *readings]]
    for figure, text in sorted(rows, key=lambda row: row[0]):
        table.append([text, figure, *(rows[figure, text].get(each, "") for each in readings)])
    return table


def _cell(result: SweepResult, claim: Claim) -> str:
    if not is_testable(result, claim):
        return "not tested"
    found = compare(result, claim)
    is_clear = np.abs(found.relative_leads) > _CLEAR
    is_ahead = (found.ahead & is_clear).all(axis=0)
    verdict = "yes" if is_ahead.all() else "partly" if is_ahead.any() else "unclear"
    if (found.behind & is_clear).any():
        verdict = "no"
    return f"{verdict}{NARROW * found.is_narrow}: {found.lead_in_words}"
