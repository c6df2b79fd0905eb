"""Fading with a path loss: Rayleigh, and Rician with a direct ray to each user beside it."""

import numpy as np

from simband.arrays import Array
from simband.channel.model import ChannelModel, snr_scale
from simband.channel.plausibility import has_real_noise, too_much_received
from simband.channel.positions import Positions
from simband.channel.samples import Channels
from simband.circuit.circuit import DIFFUSE, DIRECT
from simband.circuit.geometry import directions, wavenumbers
from simband.errors import SettingError
from simband.system import System


class Rayleigh(ChannelModel):
    """The paper's Eq. (5), Z'_RS = path gain·F·(Re Z_S)^½. The field holds the last factor."""

    outputs = DIFFUSE
    diffuse_share, ray_share = 1.0, 0.0  # of the mean power
    has_known_rays = False  # whether there are direct rays, and they are the same in every sample

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.positions = Positions(system)

    def link_gain(self, channels: Channels | None = None) -> Array:
        """[sample or 1, subcarrier, user, 1]: the path gain times √(P_T/σ²)."""
        scale = self.system.link.fading_scale * snr_scale(self.system)
        return self.positions.path_gain(self.system.frequencies, channels) * scale

    def places(self, channels: Channels) -> dict[str, Array]:
        places = {}
        if self.system.placement:
            places["distances"] = self.positions.distances(channels)
        if self.system.placement or self.ray_share:
            places["azimuths"] = self.positions.azimuths(channels)
        return places

    def likely_rays(self, frequencies: Array) -> Array:
        """Absolute channels [case, frequency, user, radiator] of equally likely direct rays."""
        return np.zeros((1, len(frequencies), self.system.users, 0))

    def drawn_beside_fading(self) -> list[str]:
        """What else is random in a sample, in a user's words."""
        drawn = ["the CSI error"] if self.system.csi_error else []
        if self.system.placement:
            drawn.append("the users' places")
        elif self.ray_share and not self.has_known_rays:
            drawn.append("the users' azimuths")
        return drawn

    def cautions(self) -> list[str]:
        """Warnings of the keys that play no part in these channels."""
        system = self.system
        cautions = []
        if not self.ray_share and (system.azimuth is not None or np.any(system.elevation)):
            cautions.append(
                "the users' angles play no part without a direct ray; set system.rician_factor_db"
            )
        if system.delay_spread is not None and system.subcarriers == len(system.bands):
            cautions.append(
                "system.delay_spread plays no part with one subcarrier in each band; raise "
                "system.bands.subcarriers"
            )
        return cautions

    def check_is_passive(self, channels: Channels | None = None) -> None:
        system = self.system
        # From one matched element, whose field is ½, to all users together.
        gains = (self.positions.path_gain(system.frequencies)[0, ..., 0] / 2) ** 2
        if channels and channels.fading_power is not None:
            gains = gains * channels.fading_power.mean()
        if (highest := gains.sum(axis=-1).max()) > 1 and has_real_noise(system):
            related = "system.reference_gain_db", "system.placement", "system.path_loss_exponent"
            raise SettingError("system.distance", too_much_received(highest), related)

    def _rows(self, channels: Channels, values: Array) -> Array:
        return values * self.link_gain(channels)

    def _typical_size(self, channels: Channels) -> Array:
        assert channels.fading_power is not None
        return np.sqrt(channels.fading_power)[..., None]


class Rician(Rayleigh):
    outputs = DIFFUSE + DIRECT

    def __init__(self, system: System, factor_db: float) -> None:
        super().__init__(system)
        self.ray_share = 1 / (1 + 10 ** (-factor_db / 10))
        self.diffuse_share = 1 / (1 + 10 ** (factor_db / 10))
        self.has_known_rays = system.azimuth is not None

    def rays(self, azimuths: Array, frequencies: Array, channels: Channels | None = None) -> Array:
        """Absolute channels [sample, frequency, user, radiator], for azimuths [sample, user]."""
        hardware = self.system.hardware
        k = wavenumbers(frequencies)
        distances = self.positions.distances(channels)[..., None]
        users = (distances * directions(azimuths, self.system.elevation))[:, None, :, None]
        strength = distances[:, None] ** (1 - self.system.path_loss_exponent / 2)
        strength = strength * self.positions.excess_gain(frequencies, channels)
        rays = []
        for size, z in hardware.images(k):
            offset = users - (hardware.radiator_places() + np.array([0, 0, z]))
            reach = np.maximum(np.linalg.norm(offset, axis=-1), 1e-9)
            spreading = size * strength / (2 * k * reach)
            rays.append(hardware.element_pattern(offset) * spreading * np.exp(-1j * k * reach))
        return sum(rays[1:], rays[0])

    def likely_rays(self, frequencies: Array) -> Array:
        return self.rays(self.positions.likely_azimuths(), frequencies)

    def _rows(self, channels: Channels, values: Array) -> Array:
        azimuths = self.positions.azimuths(channels)
        rays = self.rays(azimuths, self.system.frequencies, channels) * snr_scale(self.system)
        diffuse = super()._rows(channels, values) * np.sqrt(self.diffuse_share)
        return np.concatenate([diffuse, np.sqrt(self.ray_share) * rays], -1)
