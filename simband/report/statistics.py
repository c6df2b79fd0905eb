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
    count, mean = samples.shape[-1], samples.mean(axis=-1)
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
    curves = [result.curve(row) for row in range(len(result.methods))]
    rows = {curve[:2]: row for row, curve in enumerate(curves)}
    name = result.reference or curves[0].family
    first = next(row for row, curve in enumerate(curves) if curve.family == name)
    return [rows.get((name, curve.line), first) for curve in curves]


def share_summary(result: SweepResult) -> tuple[Array, Array]:
    """Each mean rate over the reference's, with the margin of that ratio on paired channels."""
    rates, rows = result.samples("rate"), reference_rows(result)
    scale = np.maximum(rates[rows].mean(axis=-1), np.finfo(float).tiny)
    shares = rates.mean(axis=-1) / scale
    repeats = None if result.repeats is None else _joint(result.repeats, result.repeats[rows])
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
    rates, row = result.samples(claim.measure), result.methods.index(claim.method)
    points = list(claim.at)
    their_points = points if claim.against_at is None else [claim.against_at]
    models = np.ones(rates.shape[:2], int) if result.repeats is None else result.repeats
    is_one_model = (result.models != "") & (models == 1)
    own, comparisons = rates[row, points], []
    for other in claim.beats:
        theirs = result.methods.index(other), their_points
        repeats = _joint(models[row, points], models[theirs])
        means, margins = mean_and_margin(own - claim.factor * rates[theirs], repeats)
        reach = margins + _TIE * np.abs(own).mean(axis=-1)
        is_single = is_one_model[row, points] | is_one_model[theirs]
        is_fragile = is_single & (np.abs(means) < _TRAINING_SPREAD * np.abs(own.mean(axis=-1)))
        comparisons.append(
            Comparison(other, means, margins, means > reach, means < -reach, is_fragile)
        )
    return comparisons


def rests_on_single_models(comparisons: list[Comparison]) -> bool:
    """Whether training the same solvers again could change the verdict."""
    behind = np.array([comparison.behind for comparison in comparisons])
    is_fragile = np.array([comparison.is_fragile for comparison in comparisons])
    return bool(is_fragile[behind].all() if behind.any() else is_fragile.any())


def verdict(comparisons: list[Comparison]) -> Verdict:
    """A claim holds if every interval lies above zero, and fails if any lies below."""
    ahead = np.array([comparison.ahead for comparison in comparisons])
    if any(comparison.behind.any() for comparison in comparisons):
        return Verdict.FAILS
    if ahead.all():
        return Verdict.HOLDS
    return Verdict.PARTLY if ahead.all(axis=0).any() else Verdict.UNCLEAR
