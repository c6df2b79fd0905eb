"""The channel from the antennas to the users at given phases, and its derivatives by them."""

from collections.abc import Callable
from typing import Any

import numpy as np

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

    def adjoint(self, sensitivity: Array) -> Any:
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


class BetweenStacks(EffectiveChannel):
    """With a receiver, H = (its field)ᵀ·rows·(the transmitter's field). Targets bypass it."""

    def __init__(self, system: System, rows: ChannelRows, phases: Array, tolerance: float) -> None:
        self._ends = system.ends
        sent, taken = self._by_stack(phases)
        super().__init__(system, rows, sent, tolerance)
        circuit = circuit_of(system.ends[1].hardware, tolerance)
        self._receiver = waves_at(circuit, taken, tolerance, rows.outputs[:1])
        self._field, self._arriving = self._receiver.field, self.matrix
        self.phases, self.matrix = phases, _received(self._field, self._arriving)

    @property
    def turn_rates(self) -> Array:
        rates = self._waves.turn_rates, self._receiver.turn_rates
        counts = (end.layers for end in self._ends)  # a cell's formula gives one value for all
        return _joined(
            *(
                np.broadcast_to(each, (*each.shape[:2], count, each.shape[3]))
                for each, count in zip(rates, counts, strict=True)
            )
        )

    def adjoint(self, sensitivity: Array) -> Any:
        by_field = self._by_field(self._arriving, sensitivity)
        transmitter = super().adjoint(_sent_back(self._field, sensitivity))
        return transmitter, self._receiver.adjoint(by_field), sensitivity

    def phasors(self, adjoint: Any) -> Array:
        return _joined(self._waves.phasors(adjoint[0]), self._receiver.phasors(adjoint[1]))

    def cell_sensitivities(self, adjoint: Any) -> Array:
        transmitter, receiver, _ = adjoint
        return _joined(
            self._waves.cell_sensitivities(transmitter), self._receiver.cell_sensitivities(receiver)
        )

    def phasor_change(
        self, adjoint: Any, direction: Array, sensitivity_change: Callable[[Array], Array]
    ) -> Array:
        """Each stack's sensitivity holds the other's field, which gives the cross terms."""
        transmitter, receiver, sensitivity = adjoint
        of_transmitter, of_receiver = self._by_stack(direction)
        sent, taken = self._waves.tangent(of_transmitter), self._receiver.tangent(of_receiver)
        arriving, users = self._rows @ sent.field, self._field.shape[-1]
        matrix_change = _received(self._field, arriving)
        matrix_change[:, :, :users] += _received(taken.field, self._arriving)[:, :, :users]
        change = sensitivity_change(matrix_change)
        by_arriving = _sent_back(self._field, change)
        by_arriving[:, :, : self._field.shape[-2]] += taken.field @ sensitivity[:, :, :users]
        by_field = self._by_field(self._arriving, change) + self._by_field(arriving, sensitivity)
        return _joined(
            self._waves.phasor_change(transmitter, sent, transposed(self._rows) @ by_arriving),
            self._receiver.phasor_change(receiver, taken, by_field),
        )

    def release(self) -> None:
        super().release()
        self._receiver.release()

    def _by_stack(self, phases: Array) -> list[Array]:
        """Each stack's part. That of bare antennas is empty, and as wide as they are many."""
        parts = np.split(phases, [self._ends[0].layers], axis=-2)
        return [
            part.reshape(*part.shape[:-2], end.layers, end.radiators)
            for part, end in zip(parts, self._ends, strict=True)
        ]

    def _by_field(self, arriving: Array, sensitivity: Array) -> Array:
        """The sensitivity to the receiver's field."""
        radiators, users = self._field.shape[-2:]
        return arriving[:, :, :radiators] @ transposed(sensitivity[:, :, :users])


def effective_channel(
    system: System, rows: ChannelRows, phases: Array, tolerance: float
) -> EffectiveChannel:
    kind = EffectiveChannel if len(system.ends) == 1 else BetweenStacks
    return kind(system, rows, phases, tolerance)


class CheckedFields:
    """The fields at given phases to the accuracy of a report, for rows such as `like`."""

    def __init__(self, system: System, like: ChannelRows, phases: Array) -> None:
        outputs, (sent, taken) = (
            tuple(dict.fromkeys(DIFFUSE + like.outputs)),
            np.split(phases, [system.layers], axis=1),
        )
        field = checked_field(system.hardware, sent, outputs)
        self._diffuse = field[:, :, : system.radiators]
        self.transmitter = field[:, :, -like.rows.shape[-1] :]
        self.receivers = [
            checked_field(end.hardware, taken, like.outputs[:1]) for end in system.ends[1:]
        ]

    def matrix(self, rows: ChannelRows) -> Array:
        arriving = rows.rows @ self.transmitter
        return _received(self.receivers[0], arriving) if self.receivers else arriving

    def radiated_power(self, precoders: Array) -> Array:
        """[sample] in W. The field is scaled so that a matched element sends half its amplitude."""
        return 4 * squared(self._diffuse @ precoders).sum(axis=(1, 2, 3))


def _received(field: Array, arriving: Array) -> Array:
    """From the receiver's radiators to its antennas. Further rows stay as they are."""
    radiators = field.shape[-2]
    at_antennas = transposed(field) @ arriving[:, :, :radiators]
    return np.concatenate([at_antennas, arriving[:, :, radiators:]], axis=-2)


def _sent_back(field: Array, sensitivity: Array) -> Array:
    """The transpose of `_received`."""
    return _received(transposed(field), sensitivity)


def _joined(transmitter: Array, receiver: Array) -> Array:
    with_layers = [each for each in (transmitter, receiver) if each.shape[-2]]
    return np.concatenate(with_layers or [transmitter], axis=-2)
