"""Drawing the fading F: independent on each subcarrier, or correlated by a delay spread."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from simband.arrays import Array
from simband.circuit.band import Band
from simband.system import System

_EXACT_UP_TO = 256  # subcarriers; more are drawn through taps, at a cost that is linear in them
_SPAN = 12  # delay spreads, after which e^(−12) of the power is left
_TAP_SPACING = 0.08  # times √(delay spread/band's width), for a correlation within 0.003


def fading_shape(system: System) -> tuple[int, int, int]:
    """[subcarrier, row, radiator], with a row for each user or receiving element."""
    return system.subcarriers, system.link.fading_rows, system.radiators


def draw_fading(system: System, generators: list[np.random.Generator]) -> Array:
    """[sample, *fading_shape]: CN(0, 1) entries, each sample from its own generator."""
    fading = np.empty((len(generators), *fading_shape(system)), complex)
    for sample, generator in zip(fading, generators, strict=True):
        if system.delay_spread is None:
            _fill(sample, generator)
            continue
        ends = np.cumsum([band.subcarriers for band in system.bands])
        for band, part in zip(system.bands, np.split(sample, ends[:-1]), strict=True):
            count, to_subcarriers = _correlator(band, system.delay_spread)
            for row in part.swapaxes(0, 1):  # one at a time, since there may be many
                independent = _fill(np.empty((row.shape[1], count), complex), generator)
                row[:] = to_subcarriers(independent).T
    return fading


def _fill(values: Array, generator: np.random.Generator) -> Array:
    generator.standard_normal(out=values.view(float))
    values *= np.sqrt(0.5)
    return values


@lru_cache(maxsize=16)
def _correlator(band: Band, spread: float) -> tuple[int, Callable[[Array], Array]]:
    """How many independent values it takes, and the map from those [n, value] to [n, subcarrier].

    An exponential delay profile gives E[F(f₁)·conj F(f₂)] = 1/(1 + j2π(f₁ − f₂)·spread).
    """
    offsets = np.arange(band.subcarriers) * band.subcarrier_width
    if spread * band.width < 1e-9:
        return 1, lambda values: values.repeat(band.subcarriers, axis=1)
    if band.subcarriers <= _EXACT_UP_TO:
        powers, modes = np.linalg.eigh(1 / (1 + 2j * np.pi * spread * (offsets[:, None] - offsets)))
        # The Hermitian root does not depend on the phases that LAPACK gives the modes.
        root = (modes * np.sqrt(np.maximum(powers, 0))) @ modes.conj().T
        return band.subcarriers, lambda values: values @ root.T

    from scipy.signal import ZoomFFT  # slow to import, and rarely needed

    # Delays that are a whole period of the subcarriers apart look alike, so one period is enough.
    span = min(_SPAN * spread, 1 / band.subcarrier_width)
    spacing = min(_TAP_SPACING * math.sqrt(spread / band.width), 0.4 / band.width)
    count = max(64, math.ceil(span / spacing))
    powers = np.exp(-np.arange(count) * (span / count / spread))
    amplitudes = np.sqrt(powers / powers.sum())
    transform = ZoomFFT(count, [0, band.width], band.subcarriers, fs=count / span)
    centring = np.exp(-1j * np.pi * offsets * span / count)  # each tap is in the middle of its bin
    return count, lambda values: transform(values * amplitudes) * centring
