"""Where the users stand in each sample, and the path gain that follows from it."""

import numpy as np

from simband.arrays import Array
from simband.channel.samples import Channels, Draw
from simband.circuit.geometry import SPEED_OF_LIGHT
from simband.system import System

SECTOR = 60.0  # degrees to either side, within which azimuths are drawn


class Positions:
    """Users at `system.distance`. Their azimuths are `system.azimuth`, or else drawn."""

    def __init__(self, system: System) -> None:
        self._system = system

    @property
    def are_fixed(self) -> bool:
        return self._system.azimuth is not None

    def distances(self, channels: Channels | None = None) -> Array:
        """[sample or 1, user] in m. Without `channels`, they are typical ones."""
        return np.broadcast_to(self._system.distance, (1, self._system.users))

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
        across = np.linspace(-SECTOR, SECTOR, 4 * system.columns + 1)[:, None]
        return np.atleast_2d(across if system.azimuth is None else system.azimuth) + np.zeros(
            system.users
        )

    def path_gain(self, frequencies: Array, channels: Channels | None = None) -> Array:
        """[sample or 1, frequency, user, 1]: c/(2πf·d^(γ/2)), so that H = path gain·F·field."""
        spreading = SPEED_OF_LIGHT / (2 * np.pi * frequencies[:, None, None])
        distances = self.distances(channels)[:, None, :, None]
        return spreading / distances ** (self._system.path_loss_exponent / 2)
