"""What a system is like before any solver has touched it."""

from dataclasses import dataclass

import numpy as np

from simband.arrays import squared
from simband.channel import fading_model
from simband.channel.samples import draw_channels
from simband.circuit.band import Band
from simband.circuit.blocks import largest_gain
from simband.circuit.field import FINE_TOLERANCE, circuit_at, node_count
from simband.circuit.hardware import Hardware
from simband.objective.memory import batch_size
from simband.precoding.rates import UplinkRate
from simband.precoding.water_filling import WaterFilling
from simband.system import System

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
    model = fading_model(system)
    size = system.radiators
    rows = model.true_rows(channels)
    fields = system.link.checked_fields(channels.random_phases(system), rows.outputs)
    # The mean over the fading is known exactly: only the phases, places and rays are sampled.
    snr = np.mean(model.link_gain(channels) ** 2, axis=(2, 3)) * model.diffuse_share
    snr = snr * fields.diffuse_gain()
    direct = squared(rows.rows[..., size:] @ fields.transmitter[:, :, size:]).sum(axis=3)
    snr = (snr + direct.mean(axis=2)).mean(axis=0)
    channel = fields.matrix(rows.rows)
    widths = system.widths / 1e6
    powers = WaterFilling().allocate(channel, widths)
    rates = UplinkRate(channel, powers, widths).rates.mean(axis=0)
    share = powers.sum(axis=-1).mean(axis=0)
    subcarriers = [system.band_of_subcarrier == index for index in range(len(system.bands))]
    return [
        BandReport(
            band=band,
            pitch=system.pitch * band.frequency / system.design_frequency,
            snr_db=decibels(snr[own].mean() / system.subcarriers),
            power_share=share[own].sum(),
            rate_share=rates[own].sum() / (rates.sum() or 1),
            nodes=node_count(system.hardware, band, FINE_TOLERANCE),
        )
        for band, own in zip(system.bands, subcarriers, strict=True)
    ]


def starved_bands(reports: list[BandReport]) -> list[str]:
    return [
        f"the band at {report.band} will get {'little or no' if report.power_share else 'no'} "
        f"power: at random phases it gets {report.power_share:.0%} of it, and carries "
        f"{report.rate_share:.0%} of the rate; raise system.power, or change system.pitch"
        for report in reports
        if report.rate_share < _STARVED / len(reports)
    ]


def loss_budget(hardware: Hardware, band: Band) -> tuple[float, float]:
    """In dB at the carrier: what the first layer catches of an antenna, and a gap's best wave."""
    network = circuit_at(hardware, [(band, np.array([band.frequency]))]).network
    caught = squared(network.feed).sum() / hardware.antennas
    return decibels(caught), decibels(largest_gain(network.crossing, hardware.atoms) ** 2)


def cell_reach(system: System, band: Band) -> tuple[float, float, float]:
    """At the carrier: the span of the cell's phases in degrees, and its range of loss in dB."""
    levels = system.phase_levels
    phases = np.unique(levels.nearest(np.radians(np.arange(0.025, 360, 0.05))))
    if levels.states:
        phases = levels.states.phases[levels.states.useful]
    circuit = circuit_at(system.hardware, [(band, np.array([band.frequency]))])
    passed = circuit.transmission(phases)[0]
    angles = np.sort(np.angle(passed))
    widest_gap = np.diff(angles, append=angles[0] + 2 * np.pi).max()
    losses = -decibels(squared(passed).max()), -decibels(squared(passed).min())
    return 360 - np.degrees(widest_gap), *losses


def decibels(power: float) -> float:
    return float(10 * np.log10(max(power, 1e-300)))
