"""The ways to solve P1, behind one interface."""

from typing import Protocol

from simband.circuit.arrays import Array
from simband.link.rates import Rate
from simband.link.water_filling import WaterFilling
from simband.link.wmmse import Wmmse
from simband.settings import Choice


class Precoding(Protocol):
    def allocate(
        self, channel: Array, widths: Array, last: Array | None = None, rounds: int | None = None
    ) -> Array:
        """Solve P1 from the `last` answer, or stop after `rounds`. Returns what P2 holds fixed."""

    def rate(self, channel: Array, held: Array, widths: Array, /) -> Rate: ...

    def precoders(self, channel: Array, held: Array) -> Array:
        """[..., subcarrier, antenna, user], for a budget of 1."""


PRECODINGS: dict[str, Precoding] = {
    "water-filling": WaterFilling(),
    "water-filling-literal": WaterFilling(literal=True),
    "wmmse": Wmmse(),
}
PRECODING_NAMES = Choice(tuple(PRECODINGS))
