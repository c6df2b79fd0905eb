"""From the radiated field to the users: samples, positions, fading and its statistics."""

from simband.channel.absolute import Absolute
from simband.channel.model import ChannelModel, ChannelRows
from simband.channel.rayleigh import Rayleigh
from simband.channel.rician import Rician
from simband.channel.samples import Channels
from simband.system import System


def fading_model(system: System) -> Rayleigh:
    """The model of the channels that are drawn for a system."""
    factor = system.rician_factor_db
    return Rayleigh(system) if factor is None else Rician(system, factor)


def channel_model(system: System, channels: Channels) -> ChannelModel:
    return fading_model(system) if channels.channel is None else Absolute(system)


def estimated_rows(system: System, channels: Channels) -> ChannelRows:
    return channel_model(system, channels).estimated_rows(channels)


def system_for(channels: Channels | None, system: System) -> System:
    """The system on which to find what needs no samples, such as the prepared start."""
    return channel_model(system, channels).equivalent_system(channels) if channels else system
