"""Absolute channels, as a ray tracer or a measurement gives them: the path is in the samples."""

from dataclasses import replace

import numpy as np

from simband.arrays import Array, squared
from simband.channel.model import ChannelModel, snr_scale
from simband.channel.positions import Positions
from simband.channel.samples import Channels
from simband.circuit.circuit import DIRECT
from simband.system import System

# The keys that play no part beside an absolute channel.
PATH_KEYS: tuple[str, ...] = ("distance", "path_loss_exponent", "rician_factor_db", "azimuth")
PATH_KEYS += ("elevation", "placement", "reference_gain_db")


class Absolute(ChannelModel):
    outputs = DIRECT

    def equivalent_system(self, channels: Channels) -> System:
        """Rayleigh fading of about these channels' power, in place of the idle keys."""
        plain = replace(self.system, **{key: getattr(System, key) for key in PATH_KEYS})
        path_gain = Positions(plain).path_gain(plain.frequencies)
        excess = np.mean(path_gain**2) / 4 / max(channels.mean_power or 0, 1e-300)
        doublings = np.round(2 * np.log2(excess) / plain.path_loss_exponent) / 2
        return replace(plain, distance=float(np.clip(plain.distance * 2**doublings, 1e-2, 1e9)))

    def _rows(self, channels: Channels, values: Array) -> Array:
        return values * snr_scale(self.system)

    def _typical_size(self, values: Array) -> Array:
        return np.sqrt(squared(values).mean(axis=-1, keepdims=True))
