"""What `simband describe` shows."""

from dataclasses import dataclass

import numpy as np

from simband.channel import system_for
from simband.config.load import Config
from simband.machine import gigabytes
from simband.runs.channel_source import source_of
from simband.runs.checks import check_system
from simband.runs.idle_settings import displaced_keys
from simband.runs.link_budget import (
    BandReport,
    band_reports,
    cell_reach,
    loss_budget,
    starved_bands,
)
from simband.settings import rules_of
from simband.system import System

_LOSSY_GAP = -3  # dB
_LOSSES_NOTE = (
    "The loss budget at each carrier. Feed: the share of an antenna's power that the first layer "
    "catches. Each gap: what it passes of the wave that suits it best."
)


@dataclass(frozen=True)
class Description:
    tables: list[tuple[list[list[str]], str]]  # each with the note below it
    cautions: list[str]


def description_of(config: Config) -> Description:
    setup = config.setup
    system = setup.system
    needed = check_system(setup)
    source = source_of("evaluation", setup, config.data)
    own = source.part(0, 1)
    displaced = displaced_keys(source)
    typed = dict(config.typed_settings)
    idle = [f"{key} has no effect: {why}" for key, why in displaced.items() if key in typed]
    reports = band_reports(system_for(own, system), setup.seed)
    drawn = f" For Rayleigh fading of about the power in {setup.evaluation.file}." if own else ""
    return Description(
        tables=[
            (
                [["configuration", config.tree.place.source], *_settings(system)],
                f"λ is {1e3 * system.wavelength:.4g} mm. A worker needs about {gigabytes(needed)}.",
            ),
            (
                _bands(reports),
                "At random phases: the SNR with equal power on all subcarriers, "
                f"the power by water-filling.{drawn}",
            ),
            *(
                _losses(end, title)
                for end, title in zip(system.ends, ("Band", "Receiver"), strict=False)
                if end.has_phases
            ),
        ],
        cautions=idle + starved_bands(reports),
    )


def _settings(system: System) -> list[list[str]]:
    resolved = {
        "atom_radius": system.hardware.atom_radius,
        "reference_frequency": system.design_frequency,
        "layer_gap": system.hardware.gap if system.layers > 1 else None,
    }
    rows = []
    values = system.described()
    for name, rule in rules_of(System).items():
        value = resolved.get(name, values[name])
        rows.append(
            [name, f"{_shown(value)} {getattr(rule, 'unit', '') if value is not None else ''}"]
        )
    hardware = system.hardware
    return [*rows, ["coupling", hardware.coupling_name], ["cell", hardware.cell.summary()]]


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


def _bands(reports: list[BandReport]) -> list[list[str]]:
    rows = [
        [
            str(report.band),
            f"{report.band.subcarriers} × {report.band.subcarrier_width / 1e3:g} kHz",
            f"{report.pitch:.3g}",
            f"{report.snr_db:.1f} dB",
            f"{report.power_share:.0%}",
            str(report.nodes),
        ]
        for report in reports
    ]
    return [["Band", "Subcarriers", "Pitch (own wavelengths)", "Mean SNR", "Power", "Nodes"], *rows]
