"""Results that are too good for any passive device: they are named, and marked in figures."""

import numpy as np

from simband.arrays import Array
from simband.circuit.hardware import AMPLIFIES
from simband.files.results.sweep_file import SweepResult

_TOO_MUCH = 1.05  # times system.power
LEGEND = "Not passive"


def radiation_caution(radiated_power: Array, budget: float) -> list[str]:
    """The warning for designs that radiate `radiated_power` [sample] in W, if they need one."""
    if (share := radiated_power.mean() / budget) <= _TOO_MUCH:
        return []
    return [
        f"these designs radiate {share:.2f} times system.power on average, so their rates are too "
        "high for that budget; use a wider system.antenna_pitch, or 'model: circuit'"
    ]


def not_passive(result: SweepResult) -> Array:
    """[method, point]: where a gap amplifies, or the designs radiate more than the budget."""
    return (_radiated_share(result) > _TOO_MUCH) | (_mean(result, "gap_gain") > AMPLIFIES)


def passivity_notes(result: SweepResult) -> list[str]:
    """A sentence for each of the two faults, which names the methods and points that have it."""
    shares, gains = _radiated_share(result), _mean(result, "gap_gain")
    faults = (
        (
            gains > AMPLIFIES,
            f"A gap amplifies some waves by up to {np.fmax.reduce(gains, None):.2f}",
        ),
        (
            shares > _TOO_MUCH,
            f"The designs radiate up to {np.fmax.reduce(shares, None):.2f} times system.power",
        ),
    )
    return [
        f"{fault}, so the rates are too high for {_places(result, where)}."
        for where, fault in faults
        if where.any()
    ]


def _places(result: SweepResult, where: Array) -> str:
    by_points: dict[str, list[str]] = {}
    for label, marked in zip(result.labels, where, strict=True):
        if marked.any():
            by_points.setdefault(result.named_points(marked), []).append(label)
    return "; ".join(f"{' and '.join(labels)} at {at}" for at, labels in by_points.items())


def _radiated_share(result: SweepResult) -> Array:
    return _mean(result, "radiated_power") / result.setting("system.power").astype(float)


def _mean(result: SweepResult, name: str) -> Array:
    """[method, point]. It is 0 in files of formats 1 and 2, which do not say."""
    return result.outcomes.get(name, np.zeros_like(result.rate)).mean(axis=-1)
