"""What can be said of the rate from the channel's statistics alone."""

import numpy as np

from simband.arrays import Array, diagonal, hermitian, squared, transposed
from simband.channel import fading_model
from simband.channel.model import snr_scale
from simband.mmse import mmse
from simband.system import System


class MeanChannel:
    """The channel's second moments at the carriers, for a field [try, band, output, antenna].

    `capacity` and `rate_of_mean_powers` each return values [try], and their sensitivity to it.
    """

    def __init__(self, system: System) -> None:
        # Each band counts as one subcarrier, with its share of the power.
        model = fading_model(system)
        carriers = np.array([band.frequency for band in system.bands])
        snr = snr_scale(system)[np.searchsorted(system.band_of_subcarrier, range(len(carriers)))]
        share = np.sqrt(system.power / system.subcarriers / system.power)
        self.outputs = model.outputs
        self._size = system.radiators
        self._widths = np.array([band.width for band in system.bands])[:, None, None]
        link_gain = model.positions.path_gain(carriers)[0] * snr
        self._gains = share * link_gain * np.sqrt(model.diffuse_share)  # [band, user, 1]
        rays = model.likely_rays(carriers)
        rays *= share * snr * np.sqrt(model.ray_share / len(rays))
        self._rays = np.concatenate(list(rays), axis=1)

    def capacity(self, field: Array) -> tuple[Array, Array]:
        diffuse, direct = np.split(field, [self._size], axis=2)
        gain = np.linalg.norm(self._gains, axis=1, keepdims=True)
        root = np.concatenate([gain * diffuse, self._rays @ direct], axis=2)  # of E[HᴴH]
        by_root = self._widths * transposed(mmse(hermitian(root))[1])
        by_diffuse, by_rays = np.split(by_root, [self._size], axis=2)
        parts = gain * by_diffuse, transposed(self._rays) @ by_rays
        strengths = np.linalg.svd(root, compute_uv=False)
        values = (self._widths[..., 0] * np.log1p(strengths**2)).sum(axis=(1, 2))
        return values, np.concatenate(parts, axis=2)

    def rate_of_mean_powers(self, field: Array) -> tuple[Array, Array]:
        diffuse = field[:, :, : self._size]
        direct = self._rays @ field[:, :, self._size :]
        users, antennas = direct.shape[-2:]
        streams = np.arange(antennas) < users
        own = np.eye(users, antennas)
        powers = (squared(direct) + self._gains**2 * squared(diffuse).sum(2, keepdims=True)) / users
        total = 1 + (powers * streams).sum(axis=-1, keepdims=True)
        interference_and_noise = 1 + (powers * (streams - own)).sum(axis=-1, keepdims=True)
        slopes = self._widths * (streams / total - (streams - own) / interference_and_noise)
        by_diffuse = (slopes * self._gains**2).sum(axis=2, keepdims=True) * diffuse.conj()
        parts = by_diffuse, transposed(self._rays) @ (slopes * direct.conj())
        sinr = diagonal(powers) / interference_and_noise[..., 0]
        values = (self._widths[..., 0] * np.log1p(sinr)).sum(axis=(1, 2))
        return values, np.concatenate(parts, axis=2)
