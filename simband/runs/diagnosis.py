"""What a system is like before any solver has touched it, and what to beware of."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simband.circuit.arrays import diagonal, squared
from simband.circuit.band import Band, gigahertz
from simband.circuit.field import SOLVING_TOLERANCE, checked_field, node_count
from simband.circuit.geometry import offsets
from simband.circuit.models import network_of
from simband.circuit.system import SPEED_OF_LIGHT, System
from simband.link.channels import draw_channels, link_gain
from simband.link.memory import batch_size
from simband.link.rates import UplinkRate
from simband.link.water_filling import WaterFilling

_STARVED = 0.15  # of an equal share of the rate
_COARSE = 0.3  # the relative change from one tabulated frequency to the next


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


def coupling_cautions(system: System) -> list[str]:
    """Where a table says less than the results will seem to."""
    table, cautions = system.coupling, []
    if table is None:
        return []
    if np.abs(diagonal(table.z_face)).max() < system.impedance / 10:
        cautions.append(
            f"{table.source}: its self impedances are tiny beside {system.impedance:g} Ω; "
            "they are read in Ω, not as normalised values or S-parameters"
        )
    for band in system.bands:
        rows = table.rows_for(band, system.bands)
        known, z_feed = table.frequencies[rows], table.z_feed[rows]
        if len(known) == 1:
            cautions.append(
                f"{table.source}: the band at {band} has one frequency, {gigahertz(known[0])}, "
                "so its coupling is taken as flat"
            )
        elif known[-1] > 2 * known[0] or np.linalg.norm(
            np.diff(z_feed, axis=0)
        ) > _COARSE * np.linalg.norm(z_feed[1:]):
            cautions.append(
                f"{table.source}: its frequencies around {band} are too far apart for a "
                "reliable interpolation; add more of them"
            )
    return cautions


@lru_cache(maxsize=64)  # a sweep asks once for each method
def model_cautions(system: System) -> list[str]:
    """Where the chosen model is stretched."""
    cautions = []
    if system.model == "cascade":
        for band in system.bands:
            network = network_of(system, band, np.array([band.frequency]))
            used = (network.feed, network.crossing)[: min(system.layers, 2)]
            gain = max(np.linalg.norm(block[0], 2) for block in used)
            if gain > 1.01:
                cautions.append(
                    f"at {band} the cascade amplifies some waves by {gain:.2f} in a gap, "
                    "as its atoms are too large for the formula; its rates there are too high"
                )
    elif system.coupling is None:
        nearest = np.linalg.norm(offsets(system)[2], axis=-1).min() / system.wavelength
        if nearest < system.antenna_radius + system.resolved_atom_radius - 1e-9:
            cautions.append(
                "the antennas' spheres reach into those of the first layer's atoms, where the "
                "Chu model is only a rough guide; raise system.depth"
            )
    return cautions
