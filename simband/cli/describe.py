"""`simband describe`."""

from typing import Any

import click

from simband.cli import common


@click.command("describe")
@common.config_options
def command(**settings: Any) -> None:
    """Show the resolved system, and what each band can expect from it.

    \b
    Examples:
      simband describe
      simband describe --set system.pitch=0.5 --set "system.power=30 dBm"
    """
    from simband.circuit.system import System
    from simband.machine import gigabytes
    from simband.report.tables import plain
    from simband.runs.diagnosis import band_reports, starved_bands
    from simband.settings import rules_of

    config = common.configured(settings)
    setup = config.setup
    system, needed = setup.system, common.vetted(setup)
    resolved = {
        "atom_radius": system.resolved_atom_radius,
        "reference_frequency": system.design_frequency,
    }
    rows = [["configuration", config.tree.place.source]]
    for name, rule in rules_of(System).items():
        value = resolved.get(name, getattr(system, name))
        parts = value if isinstance(value, tuple) else [value]
        shown = ", ".join(f"{v:g}" if isinstance(v, float) else str(v).lower() for v in parts)
        rows.append([name, f"{shown} {getattr(rule, 'unit', '')}"])
    built_in = "none" if system.model == "cascade" else "Chu antennas"
    rows.append(["coupling", system.coupling.source if system.coupling else built_in])
    click.echo(plain(rows))
    click.echo(
        f"\nλ is {1e3 * system.wavelength:.4g} mm. A worker needs about {gigabytes(needed)}.\n"
    )

    reports = band_reports(system, setup.seed)
    table = [["Band", "Subcarriers", "Pitch (own wavelengths)", "Mean SNR", "Power", "Nodes"]]
    table += [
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
    click.echo(plain(table))
    click.echo(
        "At random phases: the SNR with equal power on all subcarriers, the power by water-filling."
    )
    common.warn(starved_bands(reports))
