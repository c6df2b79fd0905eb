"""The channel from the antennas to the users at given phases, and its derivatives by them."""

from collections.abc import Callable

from simband.arrays import Array, squared, transposed
from simband.channel.model import ChannelRows
from simband.circuit.circuit import DIFFUSE
from simband.circuit.field import checked_field, circuit_of
from simband.circuit.waves import waves_at
from simband.system import System


class EffectiveChannel:
    """`matrix` [sample, subcarrier, user, antenna] is H·√(P_T/σ²) at phases [sample, layer, atom].

    A *sensitivity* w belongs to a real function f of the matrix, with df = Re Σ w∘d(matrix).
    """

    def __init__(self, system: System, rows: ChannelRows, phases: Array, tolerance: float) -> None:
        self.phases, self._rows = phases, rows.rows
        circuit = circuit_of(system.hardware, tolerance)
        self._waves = waves_at(circuit, phases, tolerance, rows.outputs)
        self.matrix = self._rows @ self._waves.field

    @property
    def turn_rates(self) -> Array:
        return self._waves.turn_rates

    def adjoint(self, sensitivity: Array) -> Array:
        """The adjoint waves, from which the other methods find the derivatives."""
        return self._waves.adjoint(transposed(self._rows) @ sensitivity)

    def phasors(self, adjoint: Array) -> Array:
        return self._waves.phasors(adjoint)

    def cell_sensitivities(self, adjoint: Array) -> Array:
        return self._waves.cell_sensitivities(adjoint)

    def phasor_change(
        self, adjoint: Array, direction: Array, sensitivity_change: Callable[[Array], Array]
    ) -> Array:
        """`sensitivity_change` maps a change of the matrix to that of the sensitivity."""
        tangent = self._waves.tangent(direction)
        change = transposed(self._rows) @ sensitivity_change(self._rows @ tangent.field)
        return self._waves.phasor_change(adjoint, tangent, change)

    def release(self) -> None:
        """Free the stack's factors. They return on demand."""
        self._waves.release()


class CheckedFields:
    """The field at given phases to the accuracy of a report, for rows such as `like`."""

    def __init__(self, system: System, like: ChannelRows, phases: Array) -> None:
        outputs = tuple(dict.fromkeys(DIFFUSE + like.outputs))
        field = checked_field(system.hardware, phases, outputs)
        self._diffuse, self._field = (
            field[:, :, : system.radiators],
            field[:, :, -like.rows.shape[-1] :],
        )

    def matrix(self, rows: ChannelRows) -> Array:
        return rows.rows @ self._field

    def radiated_power(self, precoders: Array) -> Array:
        """[sample] in W. The field is scaled so that a matched element sends half its amplitude."""
        return 4 * squared(self._diffuse @ precoders).sum(axis=(1, 2, 3))
