"""What a system is like before any solver has touched it."""

from dataclasses import dataclass

import numpy as np

from simband.circuit.arrays import squared
from simband.circuit.band import Band
from simband.circuit.field import SOLVING_TOLERANCE, checked_field, node_count
from simband.circuit.system import SPEED_OF_LIGHT, System
from simband.link.channels import draw_channels, link_gain
from simband.link.memory import batch_size
from simband.link.rates import UplinkRate
from simband.link.water_filling import WaterFilling

_STARVED = 0.15  # of an equal share of the rate


@dataclass(frozen=True)
class BandReport:
    band: Band
    pitch: float  # in the band's own wavelengths
    snr_db: float  # a user's mean, at random phases and equal power on all subcarriers
    power_share: float  # from water-filling at random phases
    rate_share: float
    nodes: int


def band_reports(system: System, seed: int) -> list[BandReport]:
    channels = draw_channels(system, batch_size(system), seed=seed, stream="training")
    gain, field = link_gain(system), checked_field(system, channels.random_phases(system))
    # The mean over the fading is known exactly: only the phases are sampled.
    snr = squared(field).sum(axis=(2, 3)).mean(axis=0) * np.mean(gain**2, axis=(1, 2))
    channel, widths = channels.fading * gain @ field, system.widths / 1e6
    powers = WaterFilling().allocate(channel, widths)
    rates = UplinkRate(channel, powers, widths).rates.mean(axis=0)
    share = powers.sum(axis=-1).mean(axis=0)
    return [
        BandReport(
            band=band,
            pitch=system.pitch * system.wavelength * band.frequency / SPEED_OF_LIGHT,
            snr_db=10 * np.log10(max(snr[own].mean() / system.subcarriers, 1e-300)),
            power_share=share[own].sum(),
            rate_share=rates[own].sum() / (rates.sum() or 1),
            nodes=node_count(system, band, SOLVING_TOLERANCE),
        )
        for index, band in enumerate(system.bands)
        for own in [system.band_of_subcarrier == index]
    ]


def starved_bands(reports: list[BandReport]) -> list[str]:
    return [
        f"the band at {report.band} will get {'little or ' * int(report.power_share > 0)}no power: "
        f"at random phases it gets {report.power_share:.0%} of it, and carries "
        f"{report.rate_share:.0%} of the rate; raise system.power, or change system.pitch"
        for report in reports
        if report.rate_share < _STARVED / len(reports)
    ]
