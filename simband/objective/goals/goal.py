"""What every goal is: one number that judges a design."""

from typing import ClassVar, NamedTuple

from simband.arrays import Array


class Outcome(NamedTuple):
    user_rates: Array  # [..., user] in Mbit/s


class Goal:
    name: ClassVar[str]

    def values(self, outcomes: Outcome) -> Array:
        raise NotImplementedError

    def scale(self, users: int) -> float:
        """Solvers climb this multiple of the value, which has the size of a sum rate."""
        return 1.0
