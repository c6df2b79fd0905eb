"""What every way to solve P1 is."""

from abc import ABC, abstractmethod

from simband.arrays import Array
from simband.precoding.rates import Rate
from simband.system import System


class Precoding(ABC):
    is_digital = (
        True  # whether an antenna may send every user's stream, and not only its own user's
    )

    @abstractmethod
    def allocate(
        self, channel: Array, widths: Array, last: Array | None = None, rounds: int | None = None
    ) -> Array:
        """Solve P1 from the `last` answer, or stop after `rounds`. Returns what P2 holds fixed."""

    @abstractmethod
    def rate(self, channel: Array, held: Array, widths: Array) -> Rate: ...

    @abstractmethod
    def precoders(self, channel: Array, held: Array) -> Array:
        """[..., subcarrier, antenna, user], for a budget of 1."""

    def estimate(self, channel: Array, widths: Array) -> Array:
        """[...]: a quick lower bound on the rate that `allocate` leads to."""
        return self.rate(channel, self.allocate(channel, widths), widths).rates.sum(axis=-1)

    def cautions(self, system: System) -> list[str]:
        """Warnings for a system that this precoding serves poorly."""
        return []

    def opening(self, channel: Array, widths: Array) -> Array:
        """What to hold while the phases are poor, if P1 would then silence users for good."""
        return self.allocate(channel, widths)

    def guide(self, system: System) -> "Precoding":
        """The one to search with, if P1 follows every step. Its precoders then start this one."""
        return self
