"""Means with their 95% confidence intervals, and the verdicts on claims."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy.special import stdtrit

from simband.arrays import Array
from simband.files.results.sweep_file import Claim, SweepResult, sample_shares

_TIE = 1e-9  # a difference below this share of the rate is rounding
_ACCURACY = 1e-6  # of a reported value, so a smaller margin says nothing
_TRAINING_SPREAD = 0.05  # of the mean: by this much two trainings of one solver can differ
_SMALL_LEAD = (
    f"This rests on single models and a difference of under {_TRAINING_SPREAD:.0%}, which another "
    "training could reverse; set training.repeats to test it."
)


class Verdict(Enum):
    HOLDS = "holds"
    PARTLY = "holds at some points only"
    UNCLEAR = "not shown"
    FAILS = "does not hold"
    NOT_TESTED = "not tested"


def mean_and_margin(samples: Array, repeats: Array | None = None) -> tuple[Array, Array]:
    """Over the last axis, by Student's t. One sample has no interval: its margin is NaN.

    Where `repeats` is above 1, the independent units are the models, each with its share's mean.
    """
    count = samples.shape[-1]
    mean = samples.mean(axis=-1)
    if count < 2:
        return mean, np.full_like(mean, np.nan)
    margin = stdtrit(count - 1, 0.975) * samples.std(axis=-1, ddof=1) / np.sqrt(count)
    for models in np.unique(repeats[repeats > 1]) if repeats is not None else ():
        shares = [samples[..., share].mean(axis=-1) for share in sample_shares(count, int(models))]
        margin = np.where(repeats == models, mean_and_margin(np.stack(shares, axis=-1))[1], margin)
    return mean, margin


def summary(result: SweepResult, measure: str = "rate") -> tuple[Array, Array]:
    """Means and margins [method, point], in the measure's unit."""
    return mean_and_margin(result.samples(measure), result.repeats)


def reference_rows(result: SweepResult) -> list[int]:
    """For each row, that of the sweep's `reference` (or else its first method) on the same line."""
    curves = result.curves
    rows = {curve[:2]: row for row, curve in enumerate(curves)}
    name = result.reference or curves[0].family
    first = next(row for row, curve in enumerate(curves) if curve.family == name)
    return [rows.get((name, curve.line), first) for curve in curves]


def share_summary(result: SweepResult) -> tuple[Array, Array]:
    """Each mean rate over the reference's, with the margin of that ratio on paired channels."""
    rates = result.samples("rate")
    rows = reference_rows(result)
    scale = np.maximum(rates[rows].mean(axis=-1), np.finfo(float).tiny)
    shares = rates.mean(axis=-1) / scale
    repeats = _joint(result.repeats, result.repeats[rows])
    return shares, mean_and_margin(rates - shares[..., None] * rates[rows], repeats)[1] / scale


def _joint(repeats: Array, others: Array) -> Array:
    """The units of a difference: the fewer models, of those methods that have several."""
    fewer = np.minimum(repeats, others)
    return np.where(fewer > 1, fewer, np.maximum(repeats, others))


def with_margin(mean: float, margin: float, sign: str = "") -> str:
    """As '12.34 ± 0.05', with as many digits as the margin supports."""
    if not np.isfinite(mean):
        return "–"
    if not np.isfinite(margin) or margin <= _ACCURACY * abs(mean):
        return f"{mean:{sign}.4g}"
    digits = max(2, 1 - int(np.floor(np.log10(margin))) - (margin >= 0.01))
    if digits > 6:
        return f"{mean:{sign}.3g} ± {margin:.1g}"
    return f"{mean:{sign}.{digits}f} ± {margin:.{digits}f}"


@dataclass(frozen=True)
class Comparison:
    """A claim against one other method: paired differences at each of its points."""

    other: str
    means: Array
    margins: Array
    ahead: Array
    behind: Array
    is_fragile: Array  # where another training could reverse the difference


def compare(result: SweepResult, claim: Claim) -> list[Comparison]:
    values = result.samples(claim.measure)
    points = list(claim.at)
    their_points = points if claim.against_at is None else [claim.against_at]
    own = result.methods.index(claim.method), points
    is_one_model = (result.models != "") & (result.repeats == 1)
    size = np.abs(values[own]).mean(axis=-1)
    comparisons = []
    for other in claim.beats:
        theirs = result.methods.index(other), their_points
        repeats = _joint(result.repeats[own], result.repeats[theirs])
        means, margins = mean_and_margin(values[own] - claim.factor * values[theirs], repeats)
        reach = margins + _TIE * size
        is_small = np.abs(means) < _TRAINING_SPREAD * size
        is_fragile = is_small & (is_one_model[own] | is_one_model[theirs])
        comparisons.append(
            Comparison(other, means, margins, means > reach, means < -reach, is_fragile)
        )
    return comparisons


def verdict(comparisons: list[Comparison]) -> Verdict:
    """A claim holds if every interval lies above zero, and fails if any lies below."""
    ahead = np.array([comparison.ahead for comparison in comparisons])
    if any(comparison.behind.any() for comparison in comparisons):
        return Verdict.FAILS
    if ahead.all():
        return Verdict.HOLDS
    return Verdict.PARTLY if ahead.all(axis=0).any() else Verdict.UNCLEAR


@dataclass(frozen=True)
class Judgement:
    """The verdict on a claim, with what a reader must know beside it."""

    claim: str
    verdict: str
    note: str = ""

    def __str__(self) -> str:
        return f"{self.claim} Verdict: {self.verdict}. {self.note}".rstrip()


def judge(result: SweepResult, claim: Claim) -> Judgement:
    if claim.not_tested or not result.finished.all():
        reason = claim.not_tested or "the sweep is unfinished"
        return Judgement(claim.text, Verdict.NOT_TESTED.value, f"({reason})")
    comparisons = compare(result, claim)
    behind = np.array([each.behind for each in comparisons])
    is_behind = behind.any(axis=0)
    is_unclear = ~np.all([each.ahead for each in comparisons], axis=0) & ~is_behind
    shortfalls = [
        f"{words} at {result.named_points(np.array(claim.at)[where])}"
        for words, where in (("behind", is_behind), ("no clear lead", is_unclear))
        if where.any() and len(result.points) > 1
    ]
    notes = [f"({'; '.join(shortfalls)})"] if shortfalls else []
    is_fragile = np.array([each.is_fragile for each in comparisons])
    # One clear defeat settles a claim, whereas a claim that holds needs every one of its leads.
    if is_fragile[behind].all() if behind.any() else is_fragile.any():
        notes.append(_SMALL_LEAD)
    return Judgement(claim.text, verdict(comparisons).value, " ".join(notes))
