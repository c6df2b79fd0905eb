"""A system's atoms: what they pass at its nodes, and the phases that they can take."""

from collections.abc import Sequence

import numpy as np

from simband.arrays import Array, wrap
from simband.circuit.band import Band
from simband.circuit.cells.states import States
from simband.circuit.cells.table import CellTable
from simband.system import System


class Atoms:
    """The cell and the insertion loss, at each listed band's frequencies."""

    def __init__(self, system: System, nodes: Sequence[tuple[Band, Array]]) -> None:
        self._response = system.cell_model.response(nodes, system.design_frequency)
        self._loss = system.insertion_loss_db * np.log(10) / 20

    def transmission(self, phases: Array) -> Array:
        """t [node or 1, ...], the factor that a wave gains in one pass through each atom."""
        return _exponential(self._response.logarithm(phases) - self._loss)

    def slope(self, phases: Array) -> Array:
        """∂ln t/∂φ."""
        return self._response.logarithm(phases, 1)

    def curvature(self, phases: Array) -> Array:
        return self._response.logarithm(phases, 2)


def _exponential(values: Array) -> Array:
    """By the half angle's tangent, for which NumPy has vector code, unlike for a complex exp."""
    tangent = np.tan(values.imag / 2)
    square = tangent * tangent
    size = np.exp(values.real.copy()) / (1 + square)
    result = np.empty_like(values)
    result.real, result.imag = size * (1 - square), 2 * size * tangent
    return result


def is_discrete(system: System) -> bool:
    return system.phase_bits is not None or isinstance(system.cell, CellTable)


def states_of(system: System) -> States | None:
    cell = system.cell_model
    return cell.states if isinstance(cell, CellTable) else None


def nearest_phases(system: System, phases: Array) -> Array:
    """The nearest phases in [0, 2π) that the hardware can take."""
    if states := states_of(system):
        return states.phases[states.nearest(phases)]
    if system.phase_bits is None:
        return wrap(phases)
    spacing = 2 * np.pi / 2**system.phase_bits
    return np.mod(np.round(phases / spacing), 2**system.phase_bits) * spacing


def nearest_states(system: System, phases: Array) -> Array | None:
    """Each atom's row in the cell table, if there is one."""
    states = states_of(system)
    return states.nearest(phases) if states else None
