"""The stack on its own, for objectives of the user's."""

import numpy as np

from simband.arrays import Array, checked_array
from simband.circuit.circuit import DIRECT
from simband.circuit.field import circuit_of
from simband.circuit.waves import Waves
from simband.errors import InputError
from simband.system import System, check_system


class Propagation:
    """`matrix` [subcarrier, atom, antenna] leads to the last face: H = channel·matrix."""

    def __init__(self, system: System, phases: Array, tolerance: float) -> None:
        self._shape = phases.shape
        each = (system.hardware.layers, system.atoms)
        self._is_batch = phases.ndim == 3
        if (phases.shape[-2:] != each and phases.shape != (np.prod(each),)) or phases.ndim > 3:
            raise InputError(
                f"'phases' has shape {phases.shape}, expected {each} as [layer, atom], "
                "or flat, or with a sample axis before"
            )
        batch = phases.reshape(len(phases) if self._is_batch else 1, *each).copy()
        self._waves = Waves(circuit_of(system.hardware, tolerance), batch, tolerance, DIRECT)
        self.matrix = self._waves.matrix if self._is_batch else self._waves.matrix[0]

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
    """Compute the transmitting stack's matrix, for an objective of your own.

    Parameters
    ----------
    system : System
    phases : array [layer, atom]
        The transmitter's phases in radians. They may be flat, or have a sample axis in front.
    tolerance : float
        The relative error that the matrix may have.

    Returns
    -------
    Propagation
        Its `matrix` is X [subcarrier, atom, antenna], from the antennas to the last face, so that
        H = channel·X for an absolute channel. Its `gradient(sensitivity)` turns the derivative of
        any real function of X into the gradient over the phases.

    Notes
    -----
    The time convention is e^(+jωt). Code that is written for e^(−jωt) matches
    `np.conj(propagate(system, -phases).matrix)`.

    Examples
    --------
    >>> system = simband.System(rows=2, columns=3)
    >>> stack = simband.propagate(system, np.ones((2, 6)))
    >>> stack.matrix.shape
    (8, 6, 2)
    >>> stack.gradient(2 * stack.matrix.conj()).shape  # of the squared norm of X
    (2, 6)
    """
    check_system(system)
    return Propagation(system, checked_array("phases", phases, float), tolerance)
