"""What one atom passes: t(φ, f), where φ is its phase at the reference frequency."""

from collections.abc import Sequence
from typing import Protocol

from simband.arrays import Array
from simband.circuit.band import Band
from simband.circuit.cells.formulas import DelayLine, Ideal
from simband.circuit.cells.states import States
from simband.settings import Choice


class Response(Protocol):
    """A cell at some frequencies, the nodes."""

    def logarithm(self, phases: Array, order: int = 0, /) -> Array:
        """ln t, or its first or second derivative by φ, as [node, *phases.shape].

        An axis along which nothing changes may have the length 1.
        """


class Cell(Protocol):
    @property
    def states(self) -> States | None:
        """The states of a cell that has only some, or None if it can take any phase."""

    def response(self, nodes: Sequence[tuple[Band, Array]], reference: float, /) -> Response:
        """At each listed band's frequencies. `reference` is where the phases are defined."""

    def cautions(self) -> list[str]: ...

    def summary(self) -> str:
        """What `simband describe` says of it."""


CELLS: dict[str, Cell] = {cell.name: cell for cell in (Ideal("ideal"), DelayLine("delay-line"))}
CELL_NAMES = Choice(tuple(CELLS))
