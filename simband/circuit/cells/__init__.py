"""What one atom passes: t(φ, f), where φ is its phase at the reference frequency."""

from collections.abc import Sequence
from typing import Protocol

from simband.arrays import Array
from simband.circuit.band import Band
from simband.circuit.cells.formulas import DelayLine, Ideal
from simband.settings import Choice


class Response(Protocol):
    """A cell at some frequencies, the nodes."""

    def logarithm(self, phases: Array, order: int = 0, /) -> Array:
        """ln t, or its first or second derivative by φ, as [node, *phases.shape].

        An axis along which nothing changes may have the length 1.
        """


class Cell(Protocol):
    def response(self, nodes: Sequence[tuple[Band, Array]], reference: float, /) -> Response:
        """At each listed band's frequencies. `reference` is the system's frequency for phases."""


CELLS: dict[str, Cell] = {"ideal": Ideal(), "delay-line": DelayLine()}
CELL_NAMES = Choice(tuple(CELLS))
