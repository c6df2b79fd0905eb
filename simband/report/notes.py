"""What a reader must know beside the numbers. The terminal and the results page both say it."""

from collections.abc import Iterable

import numpy as np

from simband.arrays import Array
from simband.circuit.band import gigahertz
from simband.circuit.hardware import AMPLIFIES
from simband.report.statistics import compare, summary
from simband.store.sweep_file import SweepResult

NOT_PASSIVE = "Not passive"
_TOO_MUCH = 1.05  # times system.power
_OTHER_BUDGET = 1.1  # the ratio from which two counts of evaluations differ
_NOTHING = 1e-3  # of the sum rate
_OUTAGE = "Such a channel counts with a rate of 0 in every mean"
STARTS = {"prepared": "the prepared start", "random": "random phases", "file": "a file's phases"}


def remarks(result: SweepResult) -> list[str]:
    """All that stands beside a stored result's tables."""
    return [*table_notes(result), *result.cautions, *sweep_cautions(result)]


def table_notes(result: SweepResult) -> list[str]:
    """What a reader needs in order to compare the rows of a table."""
    sentences = []
    for subject, words in _differences(result).items():
        sentences.append(f"The methods differ in their {subject}{_groups(result, words)}.")
    return sentences + data_notes(result)


def data_notes(result: SweepResult) -> list[str]:
    """Those notes that are not about how the methods differ."""
    sentences = []
    for band, where in _empty_bands(result).items():
        sentences.append(f"The band at {band} carries nothing for {_places(result, where)}.")
    if (copies := result.arrays.get("first_copy")) is not None:
        distinct = min(len(set(each)) for each in copies.reshape(-1, copies.shape[-1]))
        sentences.append(
            f"The {copies.shape[-1]} samples are copies of {distinct} channels, which count once."
        )
    if result.validation is not None and result.tuned_keys:
        sentences.append(
            f"Choose {' and '.join(result.tuned_keys)} by the validation value. "
            "A choice by the test channels would flatter the method."
        )
    return sentences


def entry_notes(result: SweepResult) -> Array:
    """[method, point]: the same in a few words for each entry, with what makes it doubtful."""
    differences = _differences(result)
    if "precoding" in differences:  # or "none" would read as no note
        differences["precoding"] = "precoding: " + differences["precoding"].astype(object)
    columns = [*differences.values()]
    for band, where in _empty_bands(result).items():
        columns.append(np.where(where, f"the band at {band} carries nothing", ""))
    columns.append(np.where(doubtful_points(result)[NOT_PASSIVE], NOT_PASSIVE.lower(), ""))
    notes = np.empty(result.changes.shape, object)
    for index in np.ndindex(notes.shape):
        notes[index] = "; ".join(filter(None, (str(words[index]) for words in columns)))
    return notes


def sweep_cautions(result: SweepResult) -> list[str]:
    """A sentence for each fault, which names the methods and points that have it."""
    cautions = []
    if (where := doubtful_points(result)[NOT_PASSIVE]).any():
        gain = result.mean_of("gap_gain")[where].max()
        share = _radiated_share(result)[where].max()
        causes = [f"a gap amplifies some waves by up to {gain:.2f}"] * int(gain > AMPLIFIES)
        if share > _TOO_MUCH:
            causes.append(f"the designs radiate up to {share:.2f} times system.power")
        cautions.append(
            f"{NOT_PASSIVE}: {', and '.join(causes)}, so the rates are too high for "
            f"{_places(result, where)}."
        )
    if (missed := result.is_outage.sum(axis=-1)).any():
        cautions.append(
            f"A target misses its min_gain_db on up to {missed.max()} of {result.rate.shape[-1]} "
            f"channels for {_places(result, missed > 0)}. {_OUTAGE}."
        )
    return cautions


def unfinished_cautions(result: SweepResult) -> list[str]:
    if (finished := result.finished).all():
        return []
    return [
        f"{result.name} is unfinished: {(~finished).sum()} of its {finished.size} points hold "
        "NaN; run the sweep again to complete it"
    ]


def _differences(result: SweepResult) -> dict[str, Array]:
    """Words [method, point] for each subject in which the methods differ at some point."""
    starts = np.vectorize(lambda start: STARTS.get(start, ""), otypes=[object])(result.start)
    precodings = result.precoding
    if precodings is None:
        precodings = result.setting("solver.precoding")
        precodings[precodings == "optimised"] = "wmmse"
    subjects = {
        "budget": _budgets(result),
        "start": starts,
        "precoding": precodings,
        "training": result.training,
    }
    return {
        subject: words
        for subject, words in subjects.items()
        if any(len({*at_point} - {""}) > 1 for at_point in words.T)
    }


def _groups(result: SweepResult, words: Array) -> str:
    """Who has which of the `words`. Where each point splits the methods alike, the first serves."""
    are_alike = words[:, None] == words[None]
    place = ""
    if (are_alike == are_alike[..., :1]).all() and (words != words[:, :1]).any():
        first = np.arange(len(result.points)) == 0
        words, place = (
            words[:, first],
            f" at every point. At the first ({result.named_points(first)})",
        )
    groups = (
        f"{each} for {_listed(np.array(result.labels)[(words == each).any(axis=1)])}"
        for each in dict.fromkeys(filter(None, words.ravel()))
    )
    return f"{place}: {'; '.join(groups)}"


def _budgets(result: SweepResult) -> Array:
    """[method, point]: each searching method's evaluations, if they differ clearly anywhere."""
    counts = np.nan_to_num(result.mean_of("evaluations"))
    fewest = np.where(counts > 0, counts, np.inf).min(axis=0)
    words = np.full(counts.shape, "", object)
    if (counts > _OTHER_BUDGET * fewest).any():
        for row, own in enumerate(counts):
            ends = (f"{each:.0f}" for each in np.sort(own[own > 0])[[0, -1] if own.any() else []])
            words[row, own > 0] = evaluations_in_words(" to ".join(dict.fromkeys(ends)))
    return words


def evaluations_in_words(count: str) -> str:
    return "1 evaluation" if count == "1" else f"{count} evaluations"


def _empty_bands(result: SweepResult) -> dict[str, Array]:
    """For each band that carries nothing somewhere: where that is, as [method, point]."""
    found: dict[str, Array] = {}
    if "band_rates" in result.arrays:
        rates = result.arrays["band_rates"].mean(axis=2)
        is_empty = rates < _NOTHING * result.mean_of("rate")[..., None]
        bands = result.setting("system.bands")
        for method, point, band in np.argwhere(is_empty):
            name = gigahertz(bands[method, point][band]["frequency"])
            found.setdefault(name, np.zeros(bands.shape, bool))[method, point] = True
    return found


def replacement_notes(result: SweepResult, earlier: SweepResult | None) -> list[str]:
    """How far the means moved from an `earlier` result of the same settings, if they did."""
    if earlier is None or np.array_equal(earlier.rate, result.rate):
        return []
    old = summary(earlier)[0]
    new = summary(result)[0]
    moved = np.max(np.abs(new - old) / np.maximum(np.maximum(old, new), 1e-300))
    claims = [claim for claim in result.claims if claim in earlier.claims and not claim.not_tested]
    changed = sum(compare(earlier, c).verdict != compare(result, c).verdict for c in claims)
    verdicts = f"{changed} of {len(claims)} verdicts changed" if changed else "no verdict changed"
    return [
        f"This replaces a result of the same settings, which is kept in previous/. The mean rates "
        f"moved by at most {moved:.2%}, and {verdicts}."
    ]


def doubtful_points(result: SweepResult) -> dict[str, Array]:
    """[method, point] for each fault that a figure marks, by its name in the legend."""
    amplifies = result.mean_of("gap_gain") > AMPLIFIES
    return {
        NOT_PASSIVE: amplifies | (_radiated_share(result) > _TOO_MUCH),
        "Some channels infeasible": result.is_outage.sum(axis=-1) > 0,
    }


def _listed(labels: Iterable[str]) -> str:
    return ", ".join(f"'{label}'" for label in labels)


def _places(result: SweepResult, where: Array) -> str:
    by_points: dict[str, list[str]] = {}
    for label, marked in zip(result.labels, where, strict=True):
        if marked.any():
            by_points.setdefault(result.named_points(marked), []).append(label)
    if len(result.points) == 1:
        return _listed(*by_points.values())
    return "; ".join(f"{_listed(labels)} at {at}" for at, labels in by_points.items())


def _radiated_share(result: SweepResult) -> Array:
    return result.mean_of("radiated_power") / result.setting("system.power").astype(float)
