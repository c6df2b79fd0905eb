"""What every way to solve P1 is."""

from abc import ABC, abstractmethod

from simband.circuit.arrays import Array
from simband.link.rates import Rate


class Precoding(ABC):
    mixes = True  # whether an antenna may send every user's stream, and not only its own user's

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

    def opening(self, channel: Array, widths: Array) -> Array:
        """What to hold while the phases are poor, if P1 would then silence users for good."""
        return self.allocate(channel, widths)

    @property
    def guide(self) -> "Precoding":
        """The one to search with, if P1 follows every step. Its precoders then start this one."""
        return self
