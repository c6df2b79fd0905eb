"""The coordinates in which training moves a parameter. Models store the plain values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from simband.arrays import Array

_WIDEST = 30  # a logit beyond which the value would round to its bound


@dataclass(frozen=True)
class Coordinate:
    """This one is the plain value, which is only cut off at the bounds."""

    low: float = -np.inf
    high: float = np.inf

    def of(self, values: Array) -> Array:
        """The coordinates of plain `values`."""
        return values

    def values(self, coordinates: Array) -> Array:
        """The plain values, which lie within the bounds."""
        return np.clip(coordinates, self.low, self.high)

    def slopes(self, values: Array) -> Array | float:
        """The derivative of the plain `values` by their coordinates."""
        return 1.0


class Logarithm(Coordinate):
    """Of the distance from the one bound. A step size then changes by factors."""

    def of(self, values: Array) -> Array:
        return np.log(np.abs(self.slopes(values)))

    def values(self, coordinates: Array) -> Array:
        distances = np.exp(np.clip(coordinates, -_WIDEST * 10, _WIDEST * 10))
        return self.low + distances if np.isfinite(self.low) else self.high - distances

    def slopes(self, values: Array) -> Array:
        return values - (self.low if np.isfinite(self.low) else self.high)


class Logit(Coordinate):
    """Of the place between two bounds, so that a decay of 0.99 moves as freely as one of 0.5."""

    def of(self, values: Array) -> Array:
        return logit((values - self.low) / (self.high - self.low))

    def values(self, coordinates: Array) -> Array:
        return self.low + (self.high - self.low) * expit(np.clip(coordinates, -_WIDEST, _WIDEST))

    def slopes(self, values: Array) -> Array:
        return (values - self.low) * (self.high - values) / (self.high - self.low)


@dataclass(frozen=True, kw_only=True)
class InverseSinh(Coordinate):
    """Linear in `unit`s near the `centre`, and logarithmic far from it, in case the unit is off."""

    centre: Array
    unit: float

    def of(self, values: Array) -> Array:
        return np.arcsinh((values - self.centre) / self.unit)

    def values(self, coordinates: Array) -> Array:
        return super().values(self.centre + self.unit * np.sinh(coordinates))

    def slopes(self, values: Array) -> Array:
        return np.hypot(self.unit, values - self.centre)


def coordinate_for(values: Array, low: float, high: float, unit: float | None) -> Coordinate:
    """For a parameter with these first `values` and bounds, and with its `unit` if known."""
    if low < values.min() and values.max() < high:
        if np.isfinite(low) and np.isfinite(high):
            return Logit(low, high)
        if np.isfinite(low) or np.isfinite(high):
            return Logarithm(low, high)
    if unit is None:
        return Coordinate(low, high)
    return InverseSinh(low, high, centre=values, unit=unit)
