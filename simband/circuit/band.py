"""One band of adjacent subcarriers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simband.arrays import Array
from simband.errors import SettingError
from simband.settings import Number, check_settings, count, setting


@dataclass(frozen=True)
class Band:
    """One band of adjacent subcarriers, centred on a carrier.

    Parameters
    ----------
    frequency : float
        The carrier, in Hz.
    subcarrier_width : float
        B, the width of one subcarrier and the distance to the next, in Hz.
    subcarriers : int
        The number of subcarriers.

    Examples
    --------
    >>> simband.Band(28e9, 1e6, 2).frequencies.tolist()
    [27999500000.0, 28000500000.0]
    """

    frequency: float = setting(Number(1e6, 1e13, "Hz"))
    subcarrier_width: float = setting(Number(1.0, 2e13, "Hz"))
    subcarriers: int = setting(count(65_536), 4)

    def __post_init__(self) -> None:
        check_settings(self, "system.bands")
        if self.edges[0] <= 0:
            raise SettingError(
                "system.bands",
                f"the band at {self} reaches down to 0 Hz; use fewer or narrower subcarriers",
            )

    def __str__(self) -> str:
        return gigahertz(self.frequency)

    @property
    def width(self) -> float:
        """The width of all subcarriers together, in Hz."""
        return self.subcarriers * self.subcarrier_width

    @property
    def edges(self) -> tuple[float, float]:
        """The lowest and the highest frequency that the band covers, in Hz."""
        return self.frequency - self.width / 2, self.frequency + self.width / 2

    @property
    def frequencies(self) -> Array:
        """[subcarrier]: the centre of each, in Hz."""
        offsets = np.arange(self.subcarriers) - (self.subcarriers - 1) / 2
        return self.frequency + offsets * self.subcarrier_width


BandNodes = Sequence[tuple[Band, Array]]  # some frequencies in each listed band


def all_frequencies(nodes: BandNodes) -> Array:
    return np.concatenate([frequencies for _, frequencies in nodes])


def gigahertz(frequency: float) -> str:
    return f"{frequency / 1e9:.9g} GHz"
