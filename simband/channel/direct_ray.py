"""The direct ray from the last face to a user, near or far."""

import numpy as np

from simband.arrays import Array
from simband.channel.samples import Channels, Draw
from simband.circuit.geometry import radiator_places
from simband.system import SPEED_OF_LIGHT, System

SECTOR = 60.0  # degrees to either side, within which azimuths are drawn


def ray_share(system: System) -> float:
    """κ/(1 + κ), the share of the mean power that the ray carries."""
    if system.rician_factor_db is None:
        return 0.0
    return 1 / (1 + 10 ** (-system.rician_factor_db / 10))


def has_known_rays(system: System) -> bool:
    """Whether the rays are the same in every sample."""
    return system.rician_factor_db is not None and system.azimuth is not None


def user_azimuths(system: System, channels: Channels) -> Array:
    """[sample, user] in degrees."""
    if system.azimuth is not None:
        return np.broadcast_to(system.azimuth, (len(channels), system.users))
    generators = channels.generators(Draw.AZIMUTHS)
    return np.array([each.uniform(-SECTOR, SECTOR, system.users) for each in generators])


def directions(azimuths: Array, elevations: Array | float | tuple[float, ...]) -> Array:
    """Unit vectors [..., xyz], from degrees."""
    across, up = np.broadcast_arrays(np.radians(azimuths), np.radians(elevations))
    return np.stack([np.cos(up) * np.sin(across), np.sin(up), np.cos(up) * np.cos(across)], -1)


def direct_rays(system: System, azimuths: Array, frequencies: Array) -> Array:
    """Absolute channels [sample, frequency, user, atom], for azimuths [sample, user]."""
    distance = np.broadcast_to(system.distance, system.users)[:, None]
    places = distance * directions(azimuths, system.elevation)
    offset = places[:, None, :, None] - radiator_places(system)
    reach = np.maximum(np.linalg.norm(offset, axis=-1), 1e-9)
    pattern: Array | float = 1.0
    if system.model != "cascade":  # a y-directed dipole
        pattern = np.sqrt(1.5) * np.hypot(offset[..., 0], offset[..., 2]) / reach
    wavenumber = 2 * np.pi * frequencies[:, None, None] / SPEED_OF_LIGHT
    spreading = distance ** (1 - system.path_loss_exponent / 2) / (2 * wavenumber * reach)
    return pattern * spreading * np.exp(-1j * wavenumber * reach)
