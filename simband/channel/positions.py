"""Where the users stand in each sample, and the path gain that follows from it."""

import numpy as np

from simband.arrays import Array
from simband.channel.samples import Channels, Draw
from simband.circuit.geometry import SPEED_OF_LIGHT, wavenumbers
from simband.scenario import Placement
from simband.system import System

SECTOR = 60.0  # degrees to either side, within which azimuths are drawn


class Positions:
    """Users at `system.distance`. Their azimuths are `system.azimuth`, or else drawn."""

    def __init__(self, system: System) -> None:
        self._system, self._sector = system, (-SECTOR, SECTOR)

    @property
    def are_fixed(self) -> bool:
        return self._system.azimuth is not None

    def distances(self, channels: Channels | None = None) -> Array:
        """[sample or 1, user or 1] in m. Without `channels`, they are typical ones."""
        system = self._system
        return np.broadcast_to(system.distance, (1, system.users))[:, : system.link.sites]

    def azimuths(self, channels: Channels) -> Array:
        """[sample, user] in degrees."""
        system = self._system
        if system.azimuth is not None:
            return np.broadcast_to(system.azimuth, (len(channels), system.users))
        generators = channels.generators(Draw.AZIMUTHS)
        return np.array([each.uniform(-SECTOR, SECTOR, system.users) for each in generators])

    def likely_azimuths(self) -> Array:
        """[case, user] in degrees: equally likely cases, for averages that need no samples."""
        system = self._system
        across = np.linspace(*self._sector, 4 * system.columns + 1)[:, None]
        return np.atleast_2d(across if system.azimuth is None else system.azimuth) + np.zeros(
            system.users
        )

    def stored(self, channels: Channels) -> dict[str, Array]:
        """What a result keeps of the places, each as [sample, user]."""
        return {}

    def path_gain(self, frequencies: Array, channels: Channels | None = None) -> Array:
        """[sample or 1, frequency, user, 1]: c/(2πf·d^(γ/2)), so that H = path gain·F·field."""
        spreading = SPEED_OF_LIGHT / (2 * np.pi * frequencies[:, None, None])
        distances = self.distances(channels)[:, None, :, None]
        path_gain = spreading / distances ** (self._system.path_loss_exponent / 2)
        return path_gain * self.excess_gain(frequencies, channels)

    def excess_gain(self, frequencies: Array, channels: Channels | None) -> Array | float:
        """The amplitude beyond that of free space up to 1 m, which broadcasts as `path_gain`."""
        if (reference := self._system.reference_gain_db) is None:
            return 1.0
        return 10 ** (reference / 20) * 2 * wavenumbers(frequencies)


class RandomPositions(Positions):
    """Users drawn anew for each sample, evenly over the area of a sector."""

    def __init__(self, system: System, placement: Placement) -> None:
        super().__init__(system)
        self._placement, self._sector = placement, placement.azimuth

    def distances(self, channels: Channels | None = None) -> Array:
        nearest, farthest = self._placement.distance
        shares = (
            self._shares(channels)[..., 0] if channels else np.full((1, self._system.users), 0.5)
        )
        return np.sqrt(nearest**2 + shares * (farthest**2 - nearest**2))

    def azimuths(self, channels: Channels) -> Array:
        left, right = self._sector
        return left + self._shares(channels)[..., 1] * (right - left)

    def stored(self, channels: Channels) -> dict[str, Array]:
        return {"distances": self.distances(channels), "azimuths": self.azimuths(channels)}

    def excess_gain(self, frequencies: Array, channels: Channels | None) -> Array | float:
        gain = super().excess_gain(frequencies, channels)
        if not (channels and self._placement.shadowing_db):
            return gain
        draws = [
            each.standard_normal(self._system.users) for each in channels.generators(Draw.SHADOWING)
        ]
        return gain * 10 ** (self._placement.shadowing_db * np.array(draws)[:, None, :, None] / 20)

    def _shares(self, channels: Channels) -> Array:
        """[sample, user, 2] in [0, 1). Users draw in turn, so adding one moves no other."""
        return np.array(
            [each.random((self._system.users, 2)) for each in channels.generators(Draw.PLACES)]
        )


def positions_of(system: System) -> Positions:
    return RandomPositions(system, system.placement) if system.placement else Positions(system)
