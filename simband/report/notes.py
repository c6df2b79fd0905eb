"""What a reader must know beside the numbers. The terminal and the results page both say it."""

from collections.abc import Iterable

import numpy as np

from simband.arrays import Array
from simband.circuit.hardware import AMPLIFIES
from simband.files.results.sweep_file import SweepResult
from simband.report.statistics import compare, summary

_TOO_MUCH = 1.05  # times system.power
_OUTAGE = "Such a channel counts with a rate of 0 in every mean"
_STARTS = {"prepared": "the prepared start", "random": "random phases", "file": "a file's phases"}


def remarks(result: SweepResult) -> list[str]:
    """All that stands beside a stored result's tables."""
    return [*start_notes(result), *result.cautions, *sweep_cautions(result)]


def solution_cautions(result: SweepResult) -> list[str]:
    """The warnings of `solve` and `train`, for the designs of the last method."""
    cautions = []
    means = summary(result, result.measures[0])[0][:, 0]  # `train` has the untrained solver first
    if means[-1] < means[0]:
        cautions.append(
            f"the trained model is worse than the untrained one on these channels ({means[-1]:.4g} "
            f"against {means[0]:.4g}); try more training.epochs and training.channels, or another "
            "training.learning_rate"
        )
    if (share := _radiated_share(result)[-1, 0]) > _TOO_MUCH:
        cautions.append(
            f"these designs radiate {share:.2f} times system.power on average, so their rates are "
            "too high for that budget; use a wider system.antenna_pitch, or 'model: circuit'"
        )
    if missed := result.is_outage[-1].sum():
        cautions.append(
            f"a target misses its min_gain_db on {missed} of {result.rate.shape[-1]} channels. "
            f"{_OUTAGE}; lower min_gain_db, or use more atoms, more steps or the precoding wmmse"
        )
    return cautions


def sweep_cautions(result: SweepResult) -> list[str]:
    """A sentence for each fault, which names the methods and points that have it."""
    shares = _radiated_share(result)
    gains = result.mean_of("gap_gain")
    missed = result.is_outage.sum(axis=-1)
    cautions = []
    if (where := gains > AMPLIFIES).any():
        cautions.append(
            f"A gap amplifies some waves by up to {gains[where].max():.2f}, "
            f"so the rates are too high for {_places(result, where)}."
        )
    if (where := shares > _TOO_MUCH).any():
        cautions.append(
            f"The designs radiate up to {shares[where].max():.2f} times system.power, "
            f"so the rates are too high for {_places(result, where)}."
        )
    if missed.any():
        cautions.append(
            f"A target misses its required gain on up to {missed.max()} of {result.rate.shape[-1]} "
            f"channels for {_places(result, missed > 0)}. {_OUTAGE}."
        )
    return cautions


def start_notes(result: SweepResult) -> list[str]:
    """A sentence if, at some point, the methods do not all start from the same phases."""
    if all(len({*each} - {""}) < 2 for each in result.start.T):
        return []
    groups = (
        f"{phases} for {_listed(np.array(result.labels)[(result.start == start).any(axis=1)])}"
        for start, phases in _STARTS.items()
        if start in result.start
    )
    return [
        f"The methods start from different phases: {'; '.join(groups)}. To compare them from the "
        "same ones, set solver.start to random or prepared."
    ]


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
        "Not passive": amplifies | (_radiated_share(result) > _TOO_MUCH),
        "Some channels infeasible": result.is_outage.sum(axis=-1) > 0,
    }


def _listed(labels: Iterable[str]) -> str:
    return ", ".join(f"'{label}'" for label in labels)


def _places(result: SweepResult, where: Array) -> str:
    by_points: dict[str, list[str]] = {}
    for label, marked in zip(result.labels, where, strict=True):
        if marked.any():
            by_points.setdefault(result.named_points(marked), []).append(label)
    return "; ".join(f"{_listed(labels)} at {at}" for at, labels in by_points.items())


def _radiated_share(result: SweepResult) -> Array:
    return result.mean_of("radiated_power") / result.setting("system.power").astype(float)
