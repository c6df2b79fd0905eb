"""The goals that the field publishes."""

import math
from typing import ClassVar

import numpy as np

from simband.arrays import Array
from simband.errors import SettingError
from simband.goals.goal import Goal, Outcome
from simband.system import System


class BuiltIn(Goal):
    unit = "Mbit/s"
    reads_targets = False
    pays_for_power = False
    needs: ClassVar[tuple[str, str] | None] = None  # a key of `system`, and an example of it

    def for_system(self, system: System) -> Goal:
        if self.needs and getattr(system, self.needs[0]) is None:
            problem = "'{}' needs system.{}; set it, as {}".format(self.name, *self.needs)
            raise SettingError("solver.goal", problem)
        return super().for_system(system)


class SumRate(BuiltIn):
    name = "sum-rate"

    def values(self, outcomes: Outcome) -> Array:
        return outcomes.user_rates.sum(axis=-1)

    def linear_weights(self) -> Array:
        return np.ones(self.system.users)


class WeightedSumRate(BuiltIn):
    name = "weighted-sum-rate"
    needs = ("weights", "[2, 1]")

    def values(self, outcomes: Outcome) -> Array:
        return outcomes.user_rates @ self._weights

    def scale(self) -> float:
        return 1 / self._weights.mean()

    def linear_weights(self) -> Array:
        return self.scale() * self._weights

    @property
    def _weights(self) -> Array:
        return np.full(self.system.users, self.system.weights)


class MaxMin(BuiltIn):
    name = "max-min"
    equalises = True

    def values(self, outcomes: Outcome) -> Array:
        return outcomes.user_rates.min(axis=-1)

    def scale(self) -> float:
        return self.system.users


class ProportionalFair(BuiltIn):
    name = "proportional-fair"

    def values(self, outcomes: Outcome) -> Array:
        return (outcomes.user_rates ** (1 / outcomes.user_rates.shape[-1])).prod(axis=-1)

    def scale(self) -> float:
        return self.system.users


class EnergyEfficiency(BuiltIn):
    """Its slope by the power is Dinkelbach's price (1967), so Newton's steps need no outer loop."""

    name = "energy-efficiency"
    unit = "Mbit/J"
    pays_for_power = True
    needs = "consumption", "{efficiency: 0.35, fixed: 5 W}"

    def values(self, outcomes: Outcome) -> Array:
        return outcomes.user_rates.sum(axis=-1) / np.maximum(self._drawn(outcomes.power), 1e-300)

    def scale(self) -> float:
        """The power that is drawn with nothing sent, whatever the budget is."""
        if not (idle := float(self._drawn(np.zeros(())))):
            raise SettingError(
                "system.consumption",
                "with no power drawn when idle, the most efficient design sends nothing; "
                "give 'fixed', 'per_antenna' or 'per_atom'",
                ("solver.goal",),
            )
        return idle

    def _drawn(self, sent: Array) -> Array:
        system = self.system
        needs = self.system.consumption
        assert needs is not None
        atoms = math.prod(system.phase_shape)
        elements = needs.per_antenna * system.antennas + needs.per_atom * atoms
        return sent / needs.efficiency + needs.fixed + elements
