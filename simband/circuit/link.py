"""The way from the phases to H and back, through however many stacks a link has."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from simband.arrays import Array, squared, transposed
from simband.circuit.blocks import onward
from simband.circuit.circuit import DIFFUSE, Outputs
from simband.circuit.field import EXACT, carrier_circuit, checked_field, circuit_of
from simband.circuit.hardware import AMPLIFIES, Hardware
from simband.circuit.waves import Waves

_GROSS_IN_A_GAP, _GROSS_IN_ALL = 2, 10  # gains in amplitude, in one gap and through a whole stack


@dataclass(frozen=True)
class Link:
    """A transmitter, and either separate users or one receiver, which is a transmitter reversed.

    Either end may have no SIM. Phases are [sample, layer, atom], with the receiver's layers last.
    A channel's `rows` lead from the transmitter's field to the users or the receiver's radiators.
    """

    transmitter: Hardware
    receiver: Hardware | None
    users: int

    @property
    def stacks(self) -> tuple[Hardware, ...]:
        return (self.transmitter, self.receiver) if self.receiver else (self.transmitter,)

    @property
    def phase_shape(self) -> tuple[int, int]:
        return sum(stack.layers for stack in self.stacks), self.transmitter.atoms

    @property
    def most_layers(self) -> int:
        """The layers of the deepest stack."""
        return max(stack.layers for stack in self.stacks)

    @property
    def sites(self) -> int:
        """The number of places at which the link ends, each of which has its own path gain."""
        return 1 if self.receiver else self.users

    @property
    def fading_rows(self) -> int:
        return self.receiver.radiators if self.receiver else self.users

    @property
    def fading_scale(self) -> float:
        """A matched element's field is ½. Undoing that makes a lone receiving antenna a user."""
        return 2.0 if self.receiver else 1.0

    def amplification(self) -> float:
        return max(stack.amplification() for stack in self.stacks)

    @property
    def amplifies_grossly(self) -> bool:
        """Whether its rates say nothing about any device, and so are not even worth a mark."""
        through_all = math.prod(s.amplification() ** max(s.layers - 1, 1) for s in self.stacks)
        return self.amplification() > _GROSS_IN_A_GAP or through_all > _GROSS_IN_ALL ** len(
            self.stacks
        )

    def passivity_cautions(self) -> list[str]:
        if (gain := self.amplification()) <= AMPLIFIES:
            return []
        return [
            f"the cascade amplifies some waves by {gain:.2f} in a gap, as its atoms are too large "
            "for the formula, so its rates are too high; use a smaller system.pitch, wider gaps, "
            "or 'model: circuit'"
        ]

    def cautions(self) -> list[str]:
        return [caution for stack in self.stacks for caution in stack.cautions()]

    def stack_bytes(self, tolerance: float) -> int:
        """The memory of one channel's waves and factors."""
        circuits = (circuit_of(stack, tolerance) for stack in self.stacks)
        return sum(each.hardware.stack_bytes(len(each.network)) for each in circuits)

    def channel(
        self, rows: Array, outputs: Outputs, tolerance: float, with_field: bool
    ) -> "ChannelFunction":
        """From phases to a `matrix` H·√(P_T/σ²), as [sample, subcarrier, user, antenna]."""
        circuit = circuit_of(self.transmitter, tolerance)
        sending = partial(
            Waves, circuit, tolerance=tolerance, outputs=outputs, rows=rows, with_field=with_field
        )
        if not self.receiver:
            return sending
        circuit = circuit_of(self.receiver, tolerance)
        receiving = partial(Waves, circuit, tolerance=tolerance, outputs=outputs[:1])
        return partial(BetweenStacks, self, sending, receiving)

    def absolute_rows(self, rows: Array, outputs: Outputs) -> Array:
        """Rows for the `DIRECT` field alone, which give the same H as these do with `outputs`."""
        if DIFFUSE[0] not in outputs:
            return rows
        size = self.transmitter.radiators
        absolute = rows[..., :size] @ _to_diffuse(self.transmitter)
        if len(outputs) > 1:
            absolute += rows[..., size:]
        return transposed(_to_diffuse(self.receiver)) @ absolute if self.receiver else absolute

    def checked_fields(self, phases: Array, outputs: Outputs) -> "CheckedFields":
        """The fields to the accuracy of a report, for rows that multiply these `outputs`."""
        sent, taken = self.by_stack(phases)
        field = checked_field(self.transmitter, sent, tuple(dict.fromkeys(DIFFUSE + outputs)))
        size = self.transmitter.radiators
        return CheckedFields(
            diffuse=field[:, :, :size],
            transmitter=field[:, :, -size * len(outputs) :],
            receiver=checked_field(self.receiver, taken, outputs[:1]) if self.receiver else None,
        )

    def carrier_currents(self, phases: Array) -> Array:
        """[sample, band, atom, antenna]: those on the transmitter's last face, at each carrier."""
        circuit = carrier_circuit(self.transmitter)
        leaving = Waves(circuit, self.by_stack(phases)[0], EXACT).forward[-1]
        return onward(leaving, circuit.network.currents).transpose(1, 0, 3, 2)

    def by_stack(self, phases: Array) -> list[Array]:
        """The transmitter's part of [..., layer, atom], and the receiver's."""
        return np.split(phases, [self.transmitter.layers], axis=-2)


class CheckedFields(NamedTuple):
    """Each is [sample, subcarrier, output, antenna]."""

    diffuse: Array  # the transmitter's, that fading multiplies
    transmitter: Array
    receiver: Array | None

    def matrix(self, rows: Array) -> Array:
        arriving = rows @ self.transmitter
        return arriving if self.receiver is None else _received(self.receiver, arriving)

    def radiated_power(self, precoders: Array) -> Array:
        """[sample] in W. The field is scaled so that a matched element sends half its amplitude."""
        return 4 * squared(self.diffuse @ precoders).sum(axis=(1, 2, 3))

    def diffuse_gain(self) -> Array:
        """[sample, subcarrier]: the mean of ‖h_k‖² over the users, and over fading of power 1."""
        gain = squared(self.diffuse).sum(axis=(2, 3))
        if self.receiver is not None:
            gain *= squared(self.receiver).sum(axis=2).mean(axis=2)
        return gain


class _Both(NamedTuple):
    """An adjoint or a tangent of each stack, and the sensitivity to H or its change."""

    transmitter: Any
    receiver: Any
    matrix: Array


class BetweenStacks:
    """`Waves` for H = (the receiver's field)ᵀ·rows·(the transmitter's field).

    Rows beyond those of the receiver's radiators, which are the targets', bypass it.
    """

    def __init__(
        self, link: Link, sending: partial[Waves], receiving: partial[Waves], phases: Array
    ) -> None:
        sent, taken = link.by_stack(phases)
        self._link = link
        self._stacks = self._transmitter, self._receiver = sending(sent), receiving(taken)
        self.phases = phases
        self.matrix = _received(self._receiver.matrix, self._transmitter.matrix)

    @property
    def turn_rates(self) -> Array:
        # A cell's formula gives one value for all layers.
        return _joined(each.turn_rates * np.ones(each.phases.shape[1:]) for each in self._stacks)

    def release(self) -> None:
        self._transmitter.release()
        self._receiver.release()

    def adjoint(self, sensitivity: Array) -> Any:
        sent = self._transmitter.adjoint(_received(transposed(self._receiver.matrix), sensitivity))
        taken = self._receiver.adjoint(self._grad_field(self._transmitter.matrix, sensitivity))
        return _Both(sent, taken, sensitivity)

    def phasors(self, adjoint: Any) -> Array:
        return _joined(map(Waves.phasors, self._stacks, adjoint))

    def cell_sensitivities(self, adjoint: Any) -> Array:
        return _joined(map(Waves.cell_sensitivities, self._stacks, adjoint))

    def tangent(self, direction: Array) -> Any:
        sent, taken = map(Waves.tangent, self._stacks, self._link.by_stack(direction))
        users = self._link.users
        change = _received(self._receiver.matrix, sent.matrix)
        change[:, :, :users] += _received(taken.matrix, self._transmitter.matrix)[:, :, :users]
        return _Both(sent, taken, change)

    def phasor_change(self, adjoint: Any, tangent: Any, change: Array) -> Array:
        """Each stack's sensitivity holds the other's field, which gives the cross terms."""
        radiators, users = self._receiver.matrix.shape[-2:]
        grad_arriving = _received(transposed(self._receiver.matrix), change)
        grad_arriving[:, :, :radiators] += tangent.receiver.matrix @ adjoint.matrix[:, :, :users]
        grad_field = self._grad_field(self._transmitter.matrix, change)
        grad_field += self._grad_field(tangent.transmitter.matrix, adjoint.matrix)
        changes = grad_arriving, grad_field
        return _joined(map(Waves.phasor_change, self._stacks, adjoint, tangent, changes))

    def _grad_field(self, arriving: Array, sensitivity: Array) -> Array:
        """The sensitivity to the receiver's field."""
        radiators, users = self._receiver.matrix.shape[-2:]
        return arriving[:, :, :radiators] @ transposed(sensitivity[:, :, :users])


EffectiveChannel = Waves | BetweenStacks
ChannelFunction = Callable[[Array], EffectiveChannel]


@lru_cache(maxsize=4)
def _to_diffuse(hardware: Hardware) -> Array:
    """[subcarrier, radiator, radiator]: the `DIFFUSE` field, as a matrix times the `DIRECT` one."""
    each_alone = np.eye(hardware.radiators, dtype=complex)[None, None]
    matrices = []
    for band in hardware.bands:
        for frequency in band.frequencies:
            network = hardware.network([(band, np.array([frequency]))])
            direct = onward(each_alone, network.currents) * network.emission
            matrices.append(np.linalg.solve(direct, onward(each_alone, network.radiation))[0, 0].T)
    return np.array(matrices)


def _received(field: Array, arriving: Array) -> Array:
    """From the receiver's radiators to its antennas, or with the transposed field back again."""
    radiators = field.shape[-2]
    at_antennas = transposed(field) @ arriving[:, :, :radiators]
    return np.concatenate([at_antennas, arriving[:, :, radiators:]], axis=-2)


def _joined(by_stack: Iterable[Array]) -> Array:
    return np.concatenate(list(by_stack), axis=-2)
