"""What a design is judged on. Sweeps, figures, claims and exports all take it from here."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.channel.model import are_met
from simband.goals.built_in import EnergyEfficiency, ProportionalFair, WeightedSumRate
from simband.goals.goal import Goal, Outcome, finite_values

RATE = "Mbit/s"
OWN = "measures/"  # before the name of a user's measure, it names that measure's array
_DROPPED = 1e-5  # of the sum rate: what an iteration leaves to a user whom it silences


class Measure(NamedTuple):
    """One number for each sample, from one of a result's arrays."""

    label: str
    unit: str
    array: str
    reduce: Callable[[Array], Array] | None = None  # over that array's last axis
    needs: str | None = None  # the key of `system` without which it has no value
    is_benefit: bool = True  # whether a sample that misses a target's gain forfeits it

    def of(self, arrays: Mapping[str, Array]) -> Array:
        """[..., sample]. A sample that misses a required gain counts as an outage, with 0."""
        values = self.reduce(arrays[self.array]) if self.reduce else arrays[self.array]
        if not self.is_benefit or "feasible" not in arrays:
            return values
        # A user's own goal may be negative, and an outage must not rank above a success.
        return np.where(arrays["feasible"] == 0, np.fmin(0, np.fmin.reduce(values, None)), values)


def _lowest(values: Array) -> Array:
    return np.fmin.reduce(values, axis=-1)


def _lowest_rate(user_rates: Array) -> Array:
    lowest = _lowest(user_rates)
    return np.where(lowest < _DROPPED * np.nansum(user_rates, axis=-1), 0, lowest)


def _geometric_mean(user_rates: Array) -> Array:
    """A sweep pads the users with NaN where a point has fewer."""
    users = np.isfinite(user_rates).sum(axis=-1, keepdims=True)
    roots = np.where(np.isnan(user_rates), 1, user_rates ** (1 / np.maximum(users, 1)))
    means = np.where(_lowest_rate(user_rates) == 0, 0, roots.prod(axis=-1))
    return np.where(users[..., 0] > 0, means, np.nan)


MEASURES = {
    "rate": Measure("Sum rate", RATE, "rate"),
    "worst-user": Measure("Worst user's rate", RATE, "user_rates", _lowest_rate),
    "geometric-mean": Measure("Geometric mean of the rates", RATE, "user_rates", _geometric_mean),
    "weighted-rate": Measure("Weighted sum rate", RATE, "weighted_rate", needs="weights"),
    "efficiency": Measure("Energy efficiency", "Mbit/J", "efficiency", needs="consumption"),
    "power": Measure("Power sent", "W", "power", is_benefit=False),
    "target-gain": Measure("Target gain", "dBi", "target_gain", _lowest, "targets", False),
    "score": Measure("Value of the goal", "", "score"),
    "validation": Measure("Validation value", "", "validation", is_benefit=False),
}
# The measure that shows each built-in goal. Any other goal has its score.
GOALS_MEASURES = {
    "sum-rate": "rate",
    "max-min": "worst-user",
    ProportionalFair.name: "geometric-mean",
    WeightedSumRate.name: "weighted-rate",
    EnergyEfficiency.name: "efficiency",
}


def measured(goal: Goal, outcomes: Outcome) -> dict[str, Array]:
    """The arrays [sample, ...] of every measure whose keys are set, whatever the goal is."""
    system = goal.system
    rates = outcomes.user_rates
    arrays = {"rate": rates.sum(axis=-1), "user_rates": rates, "power": outcomes.power}
    arrays["score"] = finite_values(goal, outcomes)
    if system.weights is not None:
        arrays["weighted_rate"] = WeightedSumRate().for_system(system).values(outcomes)
    if system.consumption:
        arrays["efficiency"] = EnergyEfficiency().for_system(system).values(outcomes)
    if system.targets:
        arrays["target_gain"] = 10 * np.log10(np.maximum(outcomes.target_gains, 1e-300))
        if (feasible := are_met(system, arrays["target_gain"])) is not None:
            arrays["feasible"] = feasible
    return arrays


def measures_with(
    score_label: str, score_unit: str, labels: Mapping[str, str]
) -> dict[str, Measure]:
    """All measures of one result: ours, and the user's, whose labels may end in "(unit)"."""
    score = Measure(score_label or MEASURES["score"].label, score_unit, "score")
    measures = MEASURES | {
        "score": score,
        "validation": MEASURES["validation"]._replace(unit=score_unit),
    }
    for name, label in labels.items():
        parts = re.fullmatch(r"(.+) \(([^()]+)\)", label)
        words, unit = parts.groups() if parts else (label or name, "")
        measures[name] = Measure(words, unit, OWN + name, is_benefit=unit in (RATE, "bit/s/Hz"))
    return measures
