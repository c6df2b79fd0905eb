"""What one atom passes: t(φ, f), where φ is its phase at the reference frequency."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from simband.arrays import Array, wrap
from simband.circuit.band import BandNodes, all_frequencies
from simband.circuit.cells.states import States
from simband.settings import Choice

# From phases and an order, 0 to 2: that derivative of ln t by φ, as [node, *phases.shape].
# An axis along which nothing changes may have the length 1.
Response = Callable[[Array, int], Array]


class Cell(ABC):
    @abstractmethod
    def response(self, nodes: BandNodes, reference: float) -> Response:
        """At each listed band's frequencies. `reference` is where the phases are defined."""

    @abstractmethod
    def summary(self) -> str:
        """What `simband describe` says of it."""

    @property
    def states(self) -> States | None:
        """The states of a cell that has only some, or None if it can take any phase."""
        return None

    def cautions(self) -> list[str]:
        return []


@dataclass(frozen=True)
class Ideal(Cell):
    """The paper's cell: t = e^(jφ) at every frequency."""

    def response(self, nodes: BandNodes, reference: float) -> Response:
        return partial(_linear, np.array([1j]), False)

    def summary(self) -> str:
        return "ideal"


@dataclass(frozen=True)
class DelayLine(Cell):
    """t = exp(−jθ·f/f_ref) with θ = (−φ) mod 2π: the shortest line that has the phase φ."""

    def response(self, nodes: BandNodes, reference: float) -> Response:
        return partial(_linear, 1j * (all_frequencies(nodes) / reference), True)

    def summary(self) -> str:
        return "delay-line"


def _linear(slopes: Array, wraps: bool, phases: Array, order: int) -> Array:
    """ln t = slope·φ, with a slope for each node."""
    slopes = slopes.reshape(-1, *[1] * phases.ndim)
    if order:
        return slopes if order == 1 else np.zeros(slopes.shape, complex)
    return slopes * (-wrap(-phases) if wraps else phases)


@dataclass(frozen=True)
class PhaseLevels:
    """The phases that an atom can take: those of a cell's `states`, 2^`bits` levels, or any."""

    bits: int | None
    states: States | None

    @property
    def are_discrete(self) -> bool:
        return bool(self.bits or self.states)

    def nearest(self, phases: Array) -> Array:
        """The nearest phases in [0, 2π) that the hardware can take."""
        if self.states:
            return self.states.phases[self.states.nearest(phases)]
        if self.bits is None:
            return wrap(phases)
        spacing = 2 * np.pi / 2**self.bits
        return np.mod(np.round(phases / spacing), 2**self.bits) * spacing


CELLS = {cell.summary(): cell for cell in (Ideal(), DelayLine())}
CELL_NAMES = Choice(tuple(CELLS))
