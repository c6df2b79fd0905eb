"""Where the users stand in each sample, and the path gain that follows from it."""

import numpy as np

from simband.arrays import Array
from simband.channel.samples import Channels, Draw
from simband.circuit.geometry import SPEED_OF_LIGHT, wavenumbers
from simband.system import SECTOR, System


class Positions:
    """Users at `system.distance`, or with `system.placement` drawn evenly over a sector's area.

    Where `channels` are optional, the result without them is a typical one.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._placement = system.placement
        self._sector = system.placement.azimuth if system.placement else SECTOR

    def distances(self, channels: Channels | None = None) -> Array:
        """[sample or 1, user or 1] in m."""
        system = self._system
        if not self._placement:
            return np.broadcast_to(system.distance, (1, system.users))[:, : system.link.sites]
        nearest, farthest = self._placement.distance
        shares = self._shares(channels)[..., 0] if channels else np.full((1, system.users), 0.5)
        return np.sqrt(nearest**2 + shares * (farthest**2 - nearest**2))

    def azimuths(self, channels: Channels) -> Array:
        """[sample, user] in degrees: `system.azimuth`, or else drawn."""
        system = self._system
        left, right = self._sector
        if self._placement:
            return left + self._shares(channels)[..., 1] * (right - left)
        if system.azimuth is not None:
            return np.broadcast_to(system.azimuth, (len(channels), system.users))
        return channels.drawn(Draw.AZIMUTHS, lambda rng: rng.uniform(left, right, system.users))

    def likely_azimuths(self) -> Array:
        """[case, user] in degrees: equally likely cases, for averages that need no samples."""
        system = self._system
        across = np.linspace(*self._sector, 4 * system.columns + 1)[:, None]
        cases = across if system.azimuth is None else system.azimuth
        return cases + np.zeros((1, system.users))

    def path_gain(self, frequencies: Array, channels: Channels | None = None) -> Array:
        """[sample or 1, frequency, user, 1]: the factor c/(2πf·d^(γ/2)) of the paper's Eq. (5)."""
        spreading = SPEED_OF_LIGHT / (2 * np.pi * frequencies[:, None, None])
        distances = self.distances(channels)[:, None, :, None]
        path_gain = spreading / distances ** (self._system.path_loss_exponent / 2)
        return path_gain * self.excess_gain(frequencies, channels)

    def excess_gain(self, frequencies: Array, channels: Channels | None) -> Array | float:
        """The amplitude beyond that of free space up to 1 m, which broadcasts as `path_gain`."""
        system = self._system
        gain: Array | float = 1.0
        if system.reference_gain_db is not None:
            gain = 10 ** (system.reference_gain_db / 20) * 2 * wavenumbers(frequencies)
        if channels and self._placement and self._placement.shadowing_db:
            draws = channels.drawn(Draw.SHADOWING, lambda rng: rng.standard_normal(system.users))
            gain = gain * 10 ** (self._placement.shadowing_db * draws[:, None, :, None] / 20)
        return gain

    def _shares(self, channels: Channels) -> Array:
        """[sample, user, 2] in [0, 1). Users draw in turn, so adding one moves no other."""
        return channels.drawn(Draw.PLACES, lambda rng: rng.random((self._system.users, 2)))
