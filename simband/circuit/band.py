"""One band of adjacent subcarriers."""

from dataclasses import dataclass

import numpy as np

from simband.arrays import Array
from simband.errors import SettingError
from simband.settings import Number, check_settings, count, setting


@dataclass(frozen=True)
class Band:
    """`subcarriers` adjacent subcarriers of `subcarrier_width` Hz, centred on `frequency` Hz."""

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
        return self.subcarriers * self.subcarrier_width

    @property
    def edges(self) -> tuple[float, float]:
        return self.frequency - self.width / 2, self.frequency + self.width / 2

    @property
    def frequencies(self) -> Array:
        offsets = np.arange(self.subcarriers) - (self.subcarriers - 1) / 2
        return self.frequency + offsets * self.subcarrier_width


def gigahertz(frequency: float) -> str:
    return f"{frequency / 1e9:.9g} GHz"
