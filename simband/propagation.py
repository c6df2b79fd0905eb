"""The stack on its own, for objectives of the user's."""

import numpy as np

from simband.arrays import Array, checked_array
from simband.circuit.circuit import DIRECT
from simband.circuit.field import circuit_of
from simband.circuit.waves import waves_at
from simband.errors import InputError
from simband.system import System, check_system


class Propagation:
    """`matrix` [subcarrier, atom, antenna] leads to the last face: H = channel·matrix."""

    def __init__(self, system: System, phases: Array, tolerance: float) -> None:
        self._shape, each = phases.shape, (system.hardware.layers, system.atoms)
        self._is_batch = phases.ndim == 3
        if (phases.shape[-2:] != each and phases.shape != (np.prod(each),)) or phases.ndim > 3:
            raise InputError(
                f"'phases' has shape {phases.shape}, expected {each} as [layer, atom], "
                "or flat, or with a sample axis before"
            )
        batch = phases.reshape(len(phases) if self._is_batch else 1, *each).copy()
        self._waves = waves_at(circuit_of(system.hardware, tolerance), batch, tolerance, DIRECT)
        self.matrix = self._waves.field if self._is_batch else self._waves.field[0]

    def gradient(self, sensitivity: Array) -> Array:
        """∂f/∂φ, shaped like the phases, for a real f with df = Re Σ sensitivity∘d(matrix).

        For f = ‖matrix − target‖², the sensitivity is 2·conj(matrix − target).
        """
        sensitivity = checked_array("sensitivity", sensitivity, complex)
        if sensitivity.shape != self.matrix.shape:
            raise InputError(
                f"'sensitivity' has shape {sensitivity.shape}; "
                f"give that of the matrix, {self.matrix.shape}"
            )
        adjoint = self._waves.adjoint(sensitivity if self._is_batch else sensitivity[None])
        return -self._waves.phasors(adjoint).imag.sum(axis=1).reshape(self._shape)


def propagate(system: System, phases: Array, *, tolerance: float = 1e-9) -> Propagation:
    """The stack's matrix at `phases` [layer, atom], which may be flat or a batch."""
    check_system(system)
    return Propagation(system, checked_array("phases", phases, float), tolerance)
