"""The cascade of most SIM papers: diffraction from layer to layer, with no coupling."""

from functools import lru_cache

import numpy as np

from simband.arrays import Array
from simband.circuit.band import BandNodes, all_frequencies
from simband.circuit.blocks import (
    Block,
    Convolution,
    Scaled,
    largest_gain,
    mirrored_root,
    quickest,
    written_out,
)
from simband.circuit.geometry import SPEED_OF_LIGHT
from simband.circuit.hardware import COMPLEX, Hardware
from simband.circuit.network import Network
from simband.errors import SettingError

LARGE_FACE = 400  # atoms; beyond it the blocks are not written out
_ABSURD_GAIN = 1e20  # of a whole cascade; far beyond it the arithmetic overflows


class Cascade(Hardware):
    export_refusal = "system.model", "the cascade has no coupling to export; use 'circuit'"

    def network(self, nodes: BandNodes) -> Network:
        frequencies = all_frequencies(nodes)
        gain = largest_gain(self._crossing(frequencies[:1]), self.atoms)
        if (self.layers - 1) * np.log(max(gain, 1)) > np.log(_ABSURD_GAIN):
            raise SettingError(
                "system.model",
                f"the cascade amplifies a wave by {gain:.3g} in each gap, as its atoms are too "
                "large for the formula; use fewer system.layers, a smaller system.pitch, or "
                "'circuit'",
            )
        # The quarter gives a matched, uncoupled face the same link budget as in the circuit.
        correlation = isotropic_correlation(self.lattice_offsets(0), frequencies) / 4
        return Network(
            feed=self._diffraction(self.feed_offsets(), frequencies),
            crossing=self._crossing(frequencies),
            radiation=mirrored_root(correlation),
            currents=Scaled(0.5),
            emission=np.full((len(frequencies), 1), 2.0),
        )

    def amplification(self) -> float:
        return max(1.0, *(self._largest_gain(band.frequency) for band in self.bands))

    def network_bytes(self, nodes: int) -> int:
        if self.atoms > LARGE_FACE:
            return nodes * (3 * self.atoms**2 + 30 * COMPLEX * self.atoms)
        return COMPLEX * nodes * 4 * self.atoms**2

    @lru_cache(maxsize=64)  # noqa: B019  (hardware is small, and every job asks)
    def _largest_gain(self, frequency: float) -> float:
        at = np.array([frequency])
        hops = self._diffraction(self.feed_offsets(), at), self._crossing(at)
        return max(largest_gain(hop, self.atoms) for hop in hops[: self.layers])

    def _crossing(self, frequencies: Array) -> Block:
        kernel = self._diffraction(self.lattice_offsets(self.gap), frequencies)
        if self.atoms > LARGE_FACE:
            return Convolution(kernel)
        return quickest(written_out(kernel), (self.rows, self.columns))

    def _diffraction(self, offset: Array, frequencies: Array) -> Array:
        """Rayleigh-Sommerfeld's formula, for an atom's area."""
        wavelength = SPEED_OF_LIGHT / frequencies[:, None, None]
        area = (self.pitch * self.wavelength) ** 2
        distance = np.linalg.norm(offset, axis=-1)
        obliquity = offset[..., 2] / distance
        spreading = (1 / (2 * np.pi * distance) + 1j / wavelength) / distance
        return area * obliquity * spreading * np.exp(-2j * np.pi * distance / wavelength)


def isotropic_correlation(offset: Array, frequencies: Array) -> Array:
    """sinc(2r/λ), the correlation of fading that arrives from all directions."""
    distance = np.linalg.norm(offset, axis=-1)
    return np.sinc(2 * distance * frequencies[:, None, None] / SPEED_OF_LIGHT)
