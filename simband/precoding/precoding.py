"""What every rule for the powers and precoders is."""

from abc import ABC, abstractmethod

from simband.arrays import Array
from simband.precoding.rates import Rate
from simband.system import System


class Precoding(ABC):
    """It solves P1. Its *allocation* is an array of what stays fixed while the phases move."""

    is_digital = True  # whether an antenna may send every user's stream, and not only its own
    needs_warm_up = False  # whether P1 at poor phases would silence users for good

    @abstractmethod
    def allocate(
        self, channel: Array, widths: Array, last: Array | None = None, rounds: int | None = None
    ) -> Array:
        """Find the allocation, starting from the `last` one. With `rounds`, stop after so many."""

    @abstractmethod
    def rate(self, channel: Array, allocation: Array, widths: Array) -> Rate:
        """The rates and their derivatives on this channel, keeping the allocation."""

    @abstractmethod
    def precoders(self, channel: Array, allocation: Array) -> Array:
        """[..., subcarrier, antenna, user], for a budget of 1."""

    def warm_up(self, channel: Array, widths: Array) -> Array:
        """If it `needs_warm_up`: the allocation that serves all users while the phases are poor."""
        raise NotImplementedError

    def estimate(self, channel: Array, widths: Array) -> Array:
        """[...]: a quick lower bound on the value that `allocate` reaches."""
        return self.rate(channel, self.allocate(channel, widths), widths).rates.sum(axis=-1)

    def guide(self, system: System) -> "Precoding":
        """The rule to search with, if P1 follows every step. Its precoders then start this one."""
        return self

    def cautions(self, system: System) -> list[str]:
        """Warnings for a system that this rule serves poorly."""
        return []
