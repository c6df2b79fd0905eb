"""The atoms: what they pass at each frequency node, and the phases that they can take."""

from dataclasses import dataclass

import numpy as np

from simband.arrays import Array, wrap
from simband.circuit.band import BandNodes
from simband.circuit.cells.states import States
from simband.circuit.hardware import Hardware


class Atoms:
    """The cell's `Response`, as `logarithm`, and the insertion loss, at some frequencies."""

    def __init__(self, hardware: Hardware, nodes: BandNodes) -> None:
        self.logarithm = hardware.cell.response(nodes, hardware.design_frequency)
        self._loss = hardware.insertion_loss_db * np.log(10) / 20

    def transmission(self, phases: Array) -> Array:
        """t [node or 1, ...], the factor that a wave gains in one pass through each atom."""
        logarithm = self.logarithm(phases, 0)
        # NumPy has vector code for the half angle's tangent, unlike for a complex exponential.
        tangent = np.tan(logarithm.imag / 2)
        square = tangent * tangent
        size = np.exp(logarithm.real - self._loss) / (1 + square)
        passed = np.empty_like(logarithm)
        np.multiply(size, 1 - square, out=passed.real)
        np.multiply(2 * size, tangent, out=passed.imag)
        return passed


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
