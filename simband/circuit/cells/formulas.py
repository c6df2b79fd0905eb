"""Cells that follow a formula."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simband.arrays import Array, wrap
from simband.circuit.band import Band


@dataclass(frozen=True)
class _Delay:
    ratios: Array  # [node]: the phase at each node, for each radian at the reference frequency
    wraps: bool

    def logarithm(self, phases: Array, order: int = 0) -> Array:
        slope = 1j * self.ratios.reshape(-1, *[1] * phases.ndim)
        if order:
            return slope if order == 1 else np.zeros_like(slope)
        return slope * (-wrap(-phases) if self.wraps else phases)


@dataclass(frozen=True)
class _Formula:
    name: str
    states = None

    def cautions(self) -> list[str]:
        return []

    def summary(self) -> str:
        return self.name


class Ideal(_Formula):
    """The paper's cell: t = e^(jφ) at every frequency."""

    def response(self, nodes: Sequence[tuple[Band, Array]], reference: float) -> _Delay:
        return _Delay(np.ones(1), wraps=False)


class DelayLine(_Formula):
    """t = exp(−jθ·f/f_ref) with θ = (−φ) mod 2π: the shortest line that has the phase φ."""

    def response(self, nodes: Sequence[tuple[Band, Array]], reference: float) -> _Delay:
        frequencies = np.concatenate([frequencies for _, frequencies in nodes])
        return _Delay(frequencies / reference, wraps=True)
