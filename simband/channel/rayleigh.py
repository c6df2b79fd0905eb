"""Rayleigh fading: scattering from all directions, with a path loss."""

import numpy as np

from simband.arrays import Array
from simband.channel.model import ChannelModel, snr_scale
from simband.channel.samples import Channels
from simband.circuit.circuit import DIFFUSE


class Rayleigh(ChannelModel):
    outputs = DIFFUSE
    diffuse_share, ray_share = 1.0, 0.0  # of the mean power
    has_known_rays = False  # whether there are direct rays, and they are the same in every sample

    def link_gain(self, channels: Channels | None = None) -> Array:
        """[sample or 1, subcarrier, user, 1]: the path gain times √(P_T/σ²)."""
        system = self.system
        # A receiver's field has a factor ½ too. With this 2, one matched antenna equals a user.
        scale = len(system.ends) * snr_scale(system)
        return self.positions.path_gain(system.frequencies, channels) * scale

    def places(self, channels: Channels) -> dict[str, Array]:
        return self.positions.stored(channels)

    def likely_rays(self, frequencies: Array) -> Array:
        """Absolute channels [case, frequency, user, radiator] of equally likely direct rays."""
        return np.zeros((1, len(frequencies), self.system.users, 0))

    def cautions(self) -> list[str]:
        if self.system.azimuth is None and not np.any(self.system.elevation):
            return []
        return ["the users' angles play no part without a direct ray; set system.rician_factor_db"]

    def _rows(self, channels: Channels, values: Array) -> Array:
        return values * self.link_gain(channels)
