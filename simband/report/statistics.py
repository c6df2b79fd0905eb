"""Means with their 95% confidence intervals, and the verdicts on claims."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from simband.arrays import TINY, Array
from simband.store.heading import Claim
from simband.store.sweep_file import SweepResult, sample_shares

_TIE = 1e-9  # a difference below this share of the rate is rounding
_TRAINING_SPREAD = 0.05  # of the mean: by this much two trainings of one solver can differ
NARROW = "†"  # on a page, the mark that stands for the next sentence
SMALL_LEAD = (
    f"This rests on single models and a difference of under {_TRAINING_SPREAD:.0%}, which another "
    "training could reverse; set training.repeats to test it."
)


def mean_and_margin(
    samples: Array, repeats: Array | None = None, first_copies: Array | None = None
) -> tuple[Array, Array]:
    """Over the last axis, by Student's t. One sample has no interval: its margin is NaN.

    Where `repeats` is above 1, the independent units are the models, each with its share's mean.
    Samples with the same number in `first_copies` are one channel, and count once.
    """
    count = samples.shape[-1]
    mean = samples.mean(axis=-1)
    if count < 2:
        return mean, np.full_like(mean, np.nan)
    margin = stdtrit(count - 1, 0.975) * samples.std(axis=-1, ddof=1) / np.sqrt(count)
    for models in np.unique(repeats[repeats > 1]) if repeats is not None else ():
        shares = [samples[..., share].mean(axis=-1) for share in sample_shares(count, int(models))]
        margin = np.where(repeats == models, mean_and_margin(np.stack(shares, axis=-1))[1], margin)
    if first_copies is None:
        return mean, margin
    for index in np.ndindex(mean.shape):
        _, channels = np.unique(
            np.broadcast_to(first_copies, samples.shape)[index], return_inverse=True
        )
        by_channel = np.bincount(channels, samples[index]) / np.bincount(channels)
        mean[index], own_margin = mean_and_margin(by_channel)
        margin[index] = np.maximum(own_margin, margin[index])
    return mean, margin


def summary(result: SweepResult, measure: str = "rate") -> tuple[Array, Array]:
    """Means and margins [method, point], in the measure's unit."""
    return mean_and_margin(result.samples(measure), result.repeats, result.first_copies(measure))


def summary_of(result: SweepResult, samples: Array) -> tuple[Array, Array]:
    """The same for any `samples` [method, point, sample] of the result."""
    return mean_and_margin(samples, result.repeats, result.arrays.get("first_copy"))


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
    means = summary(result)[0]
    scale = np.maximum(means[rows], TINY)
    shares = means / scale
    repeats = _joint(result.repeats, result.repeats[rows])
    residuals = rates - shares[..., None] * rates[rows]
    return shares, mean_and_margin(residuals, repeats, result.arrays.get("first_copy"))[1] / scale


def _joint(repeats: Array, others: Array) -> Array:
    """The units of a difference: the fewer models, of those methods that have several."""
    fewer = np.minimum(repeats, others)
    return np.where(fewer > 1, fewer, np.maximum(repeats, others))


@dataclass(frozen=True)
class Comparison:
    """The paired differences [other method, point] by which a claim is judged."""

    means: Array
    margins: Array
    ahead: Array
    behind: Array
    is_fragile: Array  # where another training could reverse the difference
    is_undefined: Array  # where a value is missing, or a factor would multiply a negative one
    relative_leads: Array  # over the others' mean, without the claim's factor; NaN if meaningless

    @property
    def lead_in_words(self) -> str:
        """The range over the points of the lead over the best other method, as "+2 to +9%"."""
        leads = np.sort(100 * self.relative_leads.min(axis=0))[[0, -1]]
        if not np.isfinite(leads).all():
            return ""
        ends = (f"{each:+.1f}" if abs(each) < 9.95 else f"{each:+.0f}" for each in leads)
        return " to ".join(dict.fromkeys(ends)) + "%"

    @property
    def is_narrow(self) -> bool:
        """One clear defeat settles a claim, whereas a claim that holds needs all of its leads."""
        if self.behind.any():
            return bool(self.is_fragile[self.behind].all())
        return bool(self.is_fragile.any())

    @property
    def verdict(self) -> str:
        """A claim holds if every interval lies above zero, and fails if any lies below."""
        if self.is_undefined.any():
            return "not tested"
        if self.behind.any():
            return "does not hold"
        if self.ahead.all():
            return "holds"
        return "holds at some points only" if self.ahead.all(axis=0).any() else "not shown"


def compare(result: SweepResult, claim: Claim) -> Comparison:
    their_points = claim.at if claim.against_at is None else [claim.against_at]
    theirs = np.ix_([result.methods.index(other) for other in claim.beats], their_points)
    own = result.methods.index(claim.method), list(claim.at)
    values = result.samples(claim.measure)
    repeats = _joint(result.repeats[own], result.repeats[theirs])
    copies = result.first_copies(claim.measure)
    if copies is not None:  # of two files, the one with fewer channels decides
        copies = np.minimum(copies[own], copies[theirs])
    if is_in_decibels(result, claim):
        bar = values[theirs] + 10 * np.log10(claim.factor)
    else:
        bar = claim.factor * values[theirs]
    means, margins = mean_and_margin(values[own] - bar, repeats, copies)
    leads = means if claim.better == "higher" else -means
    size = np.abs(values[own]).mean(axis=-1)
    reach = margins + _TIE * size
    is_one_model = (result.models != "") & (result.repeats == 1)
    is_small = np.abs(means) < _TRAINING_SPREAD * size
    is_fragile = is_small & (is_one_model[own] | is_one_model[theirs])
    if claim.factor != 1 and not is_in_decibels(result, claim):
        leads = np.where(bar.mean(axis=-1) < 0, np.nan, leads)
    all_means = summary(result, claim.measure)[0]
    is_ratio = (all_means[theirs] > 0) & (not is_in_decibels(result, claim))
    shares = all_means[own] / np.where(is_ratio, all_means[theirs], np.nan) - 1
    relative = shares if claim.better == "higher" else -shares
    ahead = leads > reach
    return Comparison(means, margins, ahead, leads < -reach, is_fragile, np.isnan(leads), relative)


def is_testable(result: SweepResult, claim: Claim) -> bool:
    return judge(result, claim).verdict != "not tested"


def is_in_decibels(result: SweepResult, claim: Claim) -> bool:
    """A claim's factor is then one of powers, and adds to the measure."""
    return result.unit_of(claim.measure).startswith("dB")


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
        return Judgement(claim.text, "not tested", f"({reason})")
    if result.known_measures[claim.measure].array not in result.measurable:
        return Judgement(claim.text, "not tested", f"(no method has a value of {claim.measure})")
    found = compare(result, claim)
    if np.isnan(found.means).any():
        return Judgement(claim.text, "not tested", f"(a method has no value of {claim.measure})")
    if found.is_undefined.any():
        reason = f"{claim.measure} is negative, so a factor means nothing; leave it out"
        return Judgement(claim.text, "not tested", f"({reason})")
    is_behind = found.behind.any(axis=0)
    is_unclear = ~found.ahead.all(axis=0) & ~is_behind
    shortfalls = [
        f"{words} at {result.named_points(np.array(claim.at)[where])}"
        for words, where in (("behind", is_behind), ("no clear lead", is_unclear))
        if where.any() and len(result.points) > 1
    ]
    notes = [f"({'; '.join(shortfalls)})"] if shortfalls else []
    if claim.lacks:
        notes.append(f"It is judged without {claim.lacks}, which this run lacks.")
    is_modified = {"vary", "values", "cases"}.intersection(result.modified) and not claim.lacks
    if is_modified or len(claim.at) < len(result.points) or claim.against_at is not None:
        other = (
            "" if claim.against_at is None else f" against {result.point_labels[claim.against_at]}"
        )
        notes.append(f"It is judged at {result.named_points(list(claim.at))}{other}.")
    if found.is_narrow:
        notes.append(SMALL_LEAD)
    return Judgement(claim.text, found.verdict, " ".join(notes))
