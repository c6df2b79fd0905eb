"""What a system is like before any solver has touched it, as `simband describe` shows it."""

import numpy as np

from simband.arrays import squared
from simband.channel import fading_model, system_for
from simband.channel.samples import draw_channels
from simband.circuit.band import Band
from simband.circuit.field import FINE_TOLERANCE, circuit_at, node_count
from simband.circuit.loss_budget import decibels, loss_budget
from simband.config.load import Config
from simband.errors import warn
from simband.machine import gigabytes
from simband.objective.memory import batch_size
from simband.precoding.rates import UplinkRate
from simband.precoding.water_filling import WaterFilling
from simband.runs.channel_sources import source_of
from simband.runs.checks import check_job
from simband.runs.idle_settings import displaced_keys
from simband.settings import rules_of
from simband.system import System

_LOSSY_GAP = -3  # dB
_BANDS_NOTE = (
    "At random phases: the SNR with equal power on all subcarriers, the power by water-filling. "
    "Nodes: the frequencies at which the stack is solved; the subcarriers are interpolated."
)
_LOSSES_NOTE = (
    "The loss budget at each carrier. Feed: the share of an antenna's power that the first layer "
    "catches. Each gap: what it passes of the wave that suits it best."
)
_STARVED = 0.15  # of an equal share of the rate


def description_of(config: Config) -> list[tuple[list[list[str]], str]]:
    """Tables, each with the note below it. It warns of idle keys and starved bands."""
    setup = config.setup
    system = setup.system
    needed = check_job(setup)
    warn(*system.link.passivity_cautions())
    source = source_of("evaluation", setup, config)
    own = source.part(0, 1)
    for key, reason in displaced_keys(source).items():
        if key in (each.key for each in config.typed_settings()):
            warn(f"{key} has no effect: {reason}")

    sizes = (
        "All other keys of system have their defaults, which 'simband init' lists. "
        f"λ is {1e3 * system.wavelength:.4g} mm. A worker needs about {gigabytes(needed)}."
    )
    drawn = f" For Rayleigh fading of about the power in {setup.evaluation.file}." if own else ""
    stacks = zip(system.ends, ("Band", "Receiver"), strict=False)
    return [
        (_bands(system_for(own, system), setup.seed), _BANDS_NOTE + drawn),
        *(_losses(end, title) for end, title in stacks if end.has_phases),
        ([["configuration", config.source], *_changed_settings(system)], sizes),
    ]


def _changed_settings(system: System) -> list[list[str]]:
    """The bands are left out, since they have a table of their own."""
    values = system.described()
    defaults = System().described()
    rows = []
    for name, rule in rules_of(System).items():
        if (value := values[name]) != defaults[name]:
            unit = "" if value is None else getattr(rule, "unit", "")
            in_dbm = f" ({decibels(1e3 * value):.4g} dBm)" if value and unit == "W" else ""
            rows.append([name, f"{_shown(value)} {unit}{in_dbm}"])
    if values["coupling"] != defaults["coupling"]:
        rows.append(["coupling", system.hardware.coupling_name])
    if values["cell"] != defaults["cell"]:
        rows.append(["cell", system.hardware.cell.summary()])
    return rows


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {_shown(each)}" for name, each in value.items()) + "}"
    if isinstance(value, tuple):
        return ", ".join(map(_shown, value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _losses(system: System, title: str) -> tuple[list[list[str]], str]:
    rows = [[title, "Feed", "Each gap", "Cell's phase range", "Cell's loss"]]
    best_gap = -np.inf
    for band in system.bands:
        feed, gap = loss_budget(system.hardware, band)
        span, *losses = cell_reach(system, band)
        loss = " to ".join(dict.fromkeys(f"{round(each, 2) + 0:.2f}" for each in losses))
        in_gap = f"{round(gap, 1) + 0:.1f} dB" if system.layers > 1 else "none"
        rows.append([str(band), f"{feed:.1f} dB", in_gap, f"{span:.0f}°", f"{loss} dB"])
        best_gap = max(best_gap, gap)
    advice = system.hardware.gap_advice if system.layers > 1 and best_gap < _LOSSY_GAP else ""
    return rows, f"{_LOSSES_NOTE}\n{advice}".strip()


def _bands(system: System, seed: int) -> list[list[str]]:
    """What each band gets at random phases. It warns of one that is starved."""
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
    powers = WaterFilling().solve(channel, widths)
    rates = UplinkRate(channel, powers, widths).rates.mean(axis=0)
    share = powers.sum(axis=-1).mean(axis=0)
    table = [["Band", "Subcarriers", "Pitch (own wavelengths)", "Mean SNR", "Power", "Nodes"]]
    for index, band in enumerate(system.bands):
        own = system.band_of_subcarrier == index
        power_share = share[own].sum()
        rate_share = rates[own].sum() / (rates.sum() or 1)
        if rate_share < _STARVED / len(system.bands):
            warn(
                f"the band at {band} will get {'little or no' if power_share else 'no'} "
                f"power: at random phases it gets {power_share:.0%} of it, and carries "
                f"{rate_share:.0%} of the rate; raise system.power, or change system.pitch"
            )
        table.append(
            [
                str(band),
                f"{band.subcarriers} × {band.subcarrier_width / 1e3:g} kHz",
                f"{system.pitch * band.frequency / system.design_frequency:.3g}",
                f"{decibels(snr[own].mean() / system.subcarriers):.1f} dB",
                f"{power_share:.0%}",
                str(node_count(system.hardware, band, FINE_TOLERANCE)),
            ]
        )
    return table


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
