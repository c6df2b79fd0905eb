"""What can be said of the rate from the channel's statistics alone."""

from dataclasses import replace

import numpy as np

from simband.arrays import Array, adjoint, diagonal, squared, transposed
from simband.channel.direct_ray import SECTOR, direct_rays, ray_share
from simband.channel.model import diffuse_share, link_gain, snr_scale
from simband.circuit.band import Band
from simband.circuit.circuit import DIFFUSE, DIRECT
from simband.precoding.mmse import mmse
from simband.system import System


class MeanChannel:
    """The channel's second moments at the carriers. Each aim gives its value and sensitivity."""

    def __init__(self, system: System) -> None:
        # Each band as one subcarrier, with its share of the power.
        bands = tuple(Band(band.frequency, band.subcarrier_width, 1) for band in system.bands)
        power = system.power / system.subcarriers
        carriers = replace(system, bands=bands, coupling=None, cell="ideal", model="cascade")
        scale, self._size = np.sqrt(power / system.power), system.radiators
        self._widths = np.array([band.width for band in system.bands])[:, None, None]
        self._gains = (
            scale * link_gain(carriers) * np.sqrt(diffuse_share(system))
        )  # [band, user, 1]
        self.outputs, self._rays = DIFFUSE, np.zeros((len(bands), system.users, 0))
        if system.rician_factor_db is not None:
            across = np.linspace(-SECTOR, SECTOR, 4 * system.columns + 1)[:, None]
            azimuths = np.atleast_2d(across if system.azimuth is None else system.azimuth)
            rays = direct_rays(system, azimuths + np.zeros(system.users), carriers.frequencies)
            rays *= scale * snr_scale(carriers) * np.sqrt(ray_share(system) / len(rays))
            self.outputs, self._rays = DIFFUSE + DIRECT, np.concatenate(list(rays), axis=1)

    def capacity(self, field: Array) -> tuple[Array, Array]:
        diffuse, direct = field[:, :, : self._size], field[:, :, self._size :]
        gain = np.linalg.norm(self._gains, axis=1, keepdims=True)
        root = np.concatenate([gain * diffuse, self._rays @ direct], axis=2)  # of E[HᴴH]
        by_root = self._widths * transposed(mmse(adjoint(root))[1])
        parts = (
            gain * by_root[:, :, : self._size],
            transposed(self._rays) @ by_root[:, :, self._size :],
        )
        strengths = np.linalg.svd(root, compute_uv=False)
        values = (self._widths[..., 0] * np.log1p(strengths**2)).sum(axis=(1, 2))
        return values, np.concatenate(parts, axis=2)

    def rate_of_mean_powers(self, field: Array) -> tuple[Array, Array]:
        diffuse, direct = field[:, :, : self._size], self._rays @ field[:, :, self._size :]
        users, antennas = direct.shape[-2:]
        streams, own = np.arange(antennas) < users, np.eye(users, antennas)
        powers = (squared(direct) + self._gains**2 * squared(diffuse).sum(2, keepdims=True)) / users
        total = 1 + (powers * streams).sum(axis=-1, keepdims=True)
        interference_and_noise = 1 + (powers * (streams - own)).sum(axis=-1, keepdims=True)
        slopes = self._widths * (streams / total - (streams - own) / interference_and_noise)
        by_diffuse = (slopes * self._gains**2).sum(axis=2, keepdims=True) * diffuse.conj()
        parts = by_diffuse, transposed(self._rays) @ (slopes * direct.conj())
        sinr = diagonal(powers) / interference_and_noise[..., 0]
        return (self._widths[..., 0] * np.log1p(sinr)).sum(axis=(1, 2)), np.concatenate(
            parts, axis=2
        )
