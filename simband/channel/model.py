"""Every kind of channel as one thing: rows that turn the stack's field into H."""

from dataclasses import dataclass, replace

import numpy as np

from simband.arrays import Array, squared
from simband.channel.direct_ray import direct_rays, ray_share, user_azimuths
from simband.channel.samples import Channels, Draw, gaussian
from simband.circuit.circuit import DIFFUSE, DIRECT, Outputs
from simband.system import SPEED_OF_LIGHT, System

# The keys that an absolute channel makes idle.
PATH_KEYS = ("distance", "path_loss_exponent", "rician_factor_db", "azimuth", "elevation")
_FAINTEST_ESTIMATE = 1e-3


@dataclass(frozen=True, eq=False)
class ChannelRows:
    """`rows` [sample, subcarrier, user, output] times the field is this package's channel."""

    rows: Array
    outputs: Outputs

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, samples: int | slice | Array) -> "ChannelRows":
        """A single sample has no sample axis."""
        return ChannelRows(self.rows[samples], self.outputs)


def true_rows(system: System, channels: Channels) -> ChannelRows:
    return _receivers(system, channels, channels.values)


def estimated_rows(system: System, channels: Channels) -> ChannelRows:
    """What the transmitter knows: the direct ray, and the MMSE estimate of the rest."""
    values, error = channels.values, system.csi_error
    if error:
        noise = gaussian(channels.generators(Draw.ESTIMATION_ERROR), values.shape[1:])
        if channels.channel is not None:
            noise *= np.sqrt(squared(values).mean(axis=-1, keepdims=True))
        # With no knowledge at all the estimate is 0. A faint one gives P1 its limit instead.
        spread = np.sqrt(error * (1 - error)) or _FAINTEST_ESTIMATE
        values = (1 - error) * values + spread * noise
    return _receivers(system, channels, values)


def _receivers(system: System, channels: Channels, values: Array) -> ChannelRows:
    if channels.channel is not None:
        return ChannelRows(values * snr_scale(system), DIRECT)
    if system.rician_factor_db is None:
        return ChannelRows(values * link_gain(system), DIFFUSE)
    rays = direct_rays(system, user_azimuths(system, channels), system.frequencies) * snr_scale(
        system
    )
    diffuse = values * link_gain(system) * np.sqrt(diffuse_share(system))
    return ChannelRows(
        np.concatenate([diffuse, np.sqrt(ray_share(system)) * rays], -1), DIFFUSE + DIRECT
    )


def diffuse_share(system: System) -> float:
    """1/(1 + κ)."""
    if system.rician_factor_db is None:
        return 1.0
    return 1 / (1 + 10 ** (system.rician_factor_db / 10))


def path_gain(system: System) -> Array:
    """[subcarrier, user, 1]: c/(2πf·d^(γ/2)), so that H = (path gain·fading)·field."""
    distance = np.broadcast_to(system.distance, system.users)[:, None]
    spreading = SPEED_OF_LIGHT / (2 * np.pi * system.frequencies[:, None, None])
    return spreading / distance ** (system.path_loss_exponent / 2)


def snr_scale(system: System) -> Array:
    """[subcarrier, 1, 1]: √(P_T/σ²), which turns H into this package's channel."""
    return np.sqrt(system.power / system.noise)[:, None, None]


def link_gain(system: System) -> Array:
    return path_gain(system) * snr_scale(system)


def system_for(channels: Channels, system: System) -> System:
    """With absolute channels: Rayleigh fading of about their power, in place of the idle keys.

    The prepared start and the normalised gradient are found on that system, without channels.
    """
    if channels.channel is None:
        return system
    plain = replace(system, **{key: getattr(System, key) for key in PATH_KEYS})
    excess = np.mean(path_gain(plain) ** 2) / 4 / max(channels.mean_power or 0, 1e-300)
    doublings = np.round(2 * np.log2(excess) / plain.path_loss_exponent) / 2
    return replace(plain, distance=float(np.clip(plain.distance * 2**doublings, 1e-2, 1e9)))
