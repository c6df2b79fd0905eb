"""Rician fading: a direct ray to each user, near or far, beside the Rayleigh fading."""

import numpy as np

from simband.arrays import Array
from simband.channel.model import snr_scale
from simband.channel.rayleigh import Rayleigh
from simband.channel.samples import Channels
from simband.circuit.circuit import DIFFUSE, DIRECT
from simband.circuit.geometry import directions, wavenumbers
from simband.system import System


class Rician(Rayleigh):
    outputs = DIFFUSE + DIRECT

    def __init__(self, system: System, factor_db: float) -> None:
        super().__init__(system)
        self.ray_share = 1 / (1 + 10 ** (-factor_db / 10))
        self.diffuse_share = 1 / (1 + 10 ** (factor_db / 10))
        self.has_known_rays = self.positions.are_fixed

    def rays(self, azimuths: Array, frequencies: Array, channels: Channels | None = None) -> Array:
        """Absolute channels [sample, frequency, user, radiator], for azimuths [sample, user]."""
        system, hardware, k = self.system, self.system.hardware, wavenumbers(frequencies)
        distances = self.positions.distances(channels)[..., None]
        users = (distances * directions(azimuths, system.elevation))[:, None, :, None]
        strength = distances[:, None] ** (1 - system.path_loss_exponent / 2)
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

    def places(self, channels: Channels) -> dict[str, Array]:
        return {**super().places(channels), "azimuths": self.positions.azimuths(channels)}

    def _rows(self, channels: Channels, values: Array) -> Array:
        azimuths, system = self.positions.azimuths(channels), self.system
        rays = self.rays(azimuths, system.frequencies, channels) * snr_scale(system)
        diffuse = super()._rows(channels, values) * np.sqrt(self.diffuse_share)
        return np.concatenate([diffuse, np.sqrt(self.ray_share) * rays], -1)
