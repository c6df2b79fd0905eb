"""The atoms: what they pass at each frequency node, and the phases that they can take."""

from dataclasses import dataclass

import numpy as np

from simband.arrays import Array, wrap
from simband.circuit.cells.states import States
from simband.circuit.hardware import BandNodes, Hardware


class Atoms:
    """The cell and the insertion loss, at each listed band's frequencies."""

    def __init__(self, hardware: Hardware, nodes: BandNodes) -> None:
        self.logarithm = hardware.cell.response(nodes, hardware.design_frequency).logarithm
        self._loss = hardware.insertion_loss_db * np.log(10) / 20

    def transmission(self, phases: Array) -> Array:
        """t [node or 1, ...], the factor that a wave gains in one pass through each atom."""
        return _exponential(self.logarithm(phases) - self._loss)


def _exponential(values: Array) -> Array:
    """By the half angle's tangent, for which NumPy has vector code, unlike for a complex exp."""
    tangent = np.tan(values.imag / 2)
    square = tangent * tangent
    size = np.exp(values.real.copy()) / (1 + square)
    result = np.empty_like(values)
    result.real, result.imag = size * (1 - square), 2 * size * tangent
    return result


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
