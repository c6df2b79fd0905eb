"""From the radiated field to the users: the kinds of channel, and the choice among them."""

from dataclasses import replace

import numpy as np

from simband.arrays import Array, squared
from simband.channel.fading import fading_shape
from simband.channel.model import ChannelModel, ChannelRows, snr_scale
from simband.channel.positions import Positions
from simband.channel.rayleigh import Rayleigh, Rician
from simband.channel.samples import Channels, Sample, check_channels, check_shape
from simband.circuit.circuit import DIRECT
from simband.errors import warn
from simband.system import System

# The keys that play no part beside an absolute channel.
PATH_KEYS: tuple[str, ...] = ("distance", "path_loss_exponent", "rician_factor_db", "azimuth")
PATH_KEYS += ("elevation", "placement", "reference_gain_db")


class Absolute(ChannelModel):
    """As a ray tracer or a measurement gives them: the path is in the samples."""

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

    def _typical_size(self, channels: Channels) -> Array:
        return np.sqrt(squared(channels.values).mean(axis=-1, keepdims=True))


def fading_model(system: System) -> Rayleigh:
    """The model of the channels that are drawn for a system."""
    factor = system.rician_factor_db
    return Rayleigh(system) if factor is None else Rician(system, factor)


def channel_model(system: System, channels: Channels) -> ChannelModel:
    return fading_model(system) if channels.channel is None else Absolute(system)


def estimated_rows(system: System, channels: Channels) -> ChannelRows:
    return channel_model(system, channels).estimated_rows(channels)


def rows_of(system: System, given: Channels | Array) -> ChannelRows:
    """The estimated rows for what a user gives. Those of one sample have no sample axis."""
    if isinstance(given, Channels):
        check_channels(given, system)
        rows = estimated_rows(system, given)
        return rows[0] if isinstance(given, Sample) else rows
    channels = Channels(given)
    batch = np.shape(given)[:-3][:1]
    check_shape("fading", np.shape(given), (*batch, *fading_shape(system)))
    if lost := fading_model(system).drawn_beside_fading():
        warn(
            f"a bare array of fading does not hold {' or '.join(lost)}, so those of seed 0 are "
            "taken, from sample 0 on; give channels[i] or channels[a:b] in its place"
        )
    return rows_of(system, channels if batch else channels[0])


def system_for(channels: Channels | None, system: System) -> System:
    """The system on which to find what needs no samples, such as the prepared start."""
    return channel_model(system, channels).equivalent_system(channels) if channels else system
