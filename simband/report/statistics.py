"""Means with their 95% confidence intervals, and the verdicts on claims."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy.special import stdtrit

from simband.circuit.arrays import Array
from simband.files.claim import Claim
from simband.files.sweep_file import SweepResult

_TIE = 1e-9  # a difference below this share of the rate is rounding


class Verdict(Enum):
    HOLDS = "holds"
    PARTLY = "holds at some points only"
    UNCLEAR = "not shown"
    FAILS = "does not hold"


def mean_and_margin(samples: Array) -> tuple[Array, Array]:
    """Over the last axis, by Student's t. One sample has no interval: its margin is NaN."""
    count, mean = samples.shape[-1], samples.mean(axis=-1)
    if count < 2:
        return mean, np.full_like(mean, np.nan)
    return mean, stdtrit(count - 1, 0.975) * samples.std(axis=-1, ddof=1) / np.sqrt(count)


def with_margin(mean: float, margin: float, sign: str = "") -> str:
    """As '12.34 ± 0.05', with as many digits as the margin supports."""
    if not np.isfinite(mean):
        return "–"
    if not np.isfinite(margin) or margin == 0:
        return f"{mean:{sign}.4g}"
    digits = max(2, 1 - int(np.floor(np.log10(margin))) - (margin >= 0.01))
    if digits > 6:
        return f"{mean:{sign}.3g} ± {margin:.1g}"
    return f"{mean:{sign}.{digits}f} ± {margin:.{digits}f}"


@dataclass(frozen=True)
class Comparison:
    """A claim against one other method: paired differences in Mbit/s at each of its points."""

    other: str
    means: Array
    margins: Array
    ahead: Array
    behind: Array


def compare(result: SweepResult, claim: Claim) -> list[Comparison]:
    own = result.rate[result.methods.index(claim.method), list(claim.at)]
    their_points = list(claim.at) if claim.against_at is None else [claim.against_at]
    comparisons = []
    for other in claim.beats:
        theirs = result.rate[result.methods.index(other), their_points]
        means, margins = mean_and_margin(own - claim.factor * theirs)
        reach = margins + _TIE * np.abs(own).mean(axis=-1)
        comparisons.append(Comparison(other, means, margins, means > reach, means < -reach))
    return comparisons


def verdict(comparisons: list[Comparison]) -> Verdict:
    """A claim holds if every interval lies above zero, and fails if any lies below."""
    ahead = np.array([comparison.ahead for comparison in comparisons])
    if any(comparison.behind.any() for comparison in comparisons):
        return Verdict.FAILS
    if ahead.all():
        return Verdict.HOLDS
    return Verdict.PARTLY if ahead.all(axis=0).any() else Verdict.UNCLEAR
