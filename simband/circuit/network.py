"""The fixed part of the stack in wave form. Every model of the hardware comes down to this."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from simband.circuit.arrays import Array


@dataclass(frozen=True, eq=False)
class Network:
    """Scattering blocks that do not depend on the phases, each [node, to, from].

    A node is a frequency. The three reflections are symmetric.
    """

    feed: Array  # antennas → waves that meet the first layer
    crossing: Array  # a layer's output face → the next one's input face
    outer_reflection: Array  # at the first input face and the last output face
    input_reflection: Array  # at an input face behind a gap
    output_reflection: Array  # at an output face before a gap
    currents: Array  # waves that leave the last layer → the currents that radiate
    radiation: Array  # waves that leave the last layer → the field that the fading multiplies

    def __len__(self) -> int:
        return len(self.feed)

    def __getitem__(self, nodes: slice) -> "Network":
        return Network(*(getattr(self, block.name)[nodes] for block in fields(self)))

    @staticmethod
    def joined(parts: Sequence["Network"]) -> "Network":
        blocks = ([getattr(part, block.name) for part in parts] for block in fields(Network))
        return Network(*map(np.concatenate, blocks))

    @property
    def reflections(self) -> tuple[Array, Array, Array]:
        return self.outer_reflection, self.input_reflection, self.output_reflection

    @cached_property
    def is_one_way(self) -> bool:
        return not any(block.any() for block in self.reflections)

    @cached_property
    def outer_inverse(self) -> Array | None:
        """The inverse of the outer reflection, unless a nearly matched face makes it unsafe."""
        try:
            inverse = np.linalg.inv(self.outer_reflection)
        except np.linalg.LinAlgError:
            return None
        return inverse if np.linalg.norm(inverse, axis=(-2, -1)).max() < 1e5 else None

    @cached_property
    def gap(self) -> Array:
        """[node, 2M, 2M] over a layer's output face and the next one's input face."""
        back = self.crossing.swapaxes(-1, -2)
        return np.block([[self.output_reflection, back], [self.crossing, self.input_reflection]])
