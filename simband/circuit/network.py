"""The fixed part of the stack in wave form. Every model of the hardware comes down to this."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.circuit.blocks import Block, Face, quickest


class Paths(NamedTuple):
    """A `Reflecting` network's blocks, in the form that multiplies fastest."""

    crossing: Block
    outer_reflection: Block
    input_reflection: Block
    output_reflection: Block


@dataclass(frozen=True, eq=False)
class Network:
    """Blocks that do not depend on the phases, each [node, to, from]. A node is a frequency.

    As it stands nothing reflects, so waves travel one way only.
    """

    feed: Array  # antennas → waves that meet the first layer
    crossing: Block  # a layer's output face → the next one's input face
    radiation: Block  # waves that leave the last layer → the field that the fading multiplies
    currents: Block  # waves that leave the last layer → the currents that radiate
    emission: Array  # [node, atom]: a current → the wave that an absolute channel multiplies

    def __len__(self) -> int:
        return len(self.feed)


@dataclass(frozen=True, eq=False)
class Reflecting(Network):
    """A network whose faces reflect. The three reflections are symmetric."""

    crossing: Array
    outer_reflection: Array  # at the first input face and the last output face
    input_reflection: Array  # at an input face behind a gap
    output_reflection: Array  # at an output face before a gap
    face: Face

    def __getitem__(self, nodes: slice) -> "Reflecting":
        blocks = (field.name for field in fields(self) if field.name != "face")
        return replace(self, **{name: getattr(self, name)[nodes] for name in blocks})

    @cached_property
    def outer_inverse(self) -> Array | None:
        """The inverse of the outer reflection, unless a nearly matched face makes it unsafe."""
        try:
            inverse = np.linalg.inv(self.outer_reflection)
        except np.linalg.LinAlgError:
            return None
        return inverse if np.linalg.norm(inverse, axis=(-2, -1)).max() < 1e5 else None

    @cached_property
    def outer_inverse_size(self) -> float:
        return np.inf if self.outer_inverse is None else float(np.abs(self.outer_inverse).max())

    @cached_property
    def paths(self) -> Paths:
        return Paths(*(quickest(getattr(self, name), self.face) for name in Paths._fields))

    @cached_property
    def paths_in_single_precision(self) -> Paths:
        blocks = (getattr(self, name) for name in Paths._fields)
        return Paths(*(quickest(block, self.face, np.complex64) for block in blocks))

    @cached_property
    def two_layers_in_single_precision(self) -> tuple[Array, Array]:
        return np.asarray(self.outer_inverse, np.complex64), self.gap.astype(np.complex64)

    @cached_property
    def gap(self) -> Array:
        """[node, 2M, 2M] over a layer's output face and the next one's input face."""
        back = self.crossing.swapaxes(-1, -2)
        return np.block([[self.output_reflection, back], [self.crossing, self.input_reflection]])
