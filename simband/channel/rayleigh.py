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
        scale = system.link.fading_scale * snr_scale(system)
        return self.positions.path_gain(system.frequencies, channels) * scale

    def places(self, channels: Channels) -> dict[str, Array]:
        return self.positions.stored(channels)

    def likely_rays(self, frequencies: Array) -> Array:
        """Absolute channels [case, frequency, user, radiator] of equally likely direct rays."""
        return np.zeros((1, len(frequencies), self.system.users, 0))

    def drawn_beside_fading(self) -> list[str]:
        """What else is random in a sample, in a user's words."""
        system, drawn = self.system, []
        if system.placement:
            drawn.append("the users' places")
        elif self.ray_share and not self.has_known_rays:
            drawn.append("the users' azimuths")
        if system.csi_error:
            drawn.append("the CSI error")
        return drawn

    def cautions(self) -> list[str]:
        """Warnings of the keys that play no part in these channels."""
        system, cautions = self.system, []
        has_angles = system.azimuth is not None or np.any(system.elevation)
        if has_angles and system.rician_factor_db is None:
            cautions.append(
                "the users' angles play no part without a direct ray; set system.rician_factor_db"
            )
        if system.delay_spread is not None and system.subcarriers == len(system.bands):
            cautions.append(
                "system.delay_spread plays no part with one subcarrier in each band; raise "
                "system.bands.subcarriers"
            )
        return cautions

    def _rows(self, channels: Channels, values: Array) -> Array:
        return values * self.link_gain(channels)
