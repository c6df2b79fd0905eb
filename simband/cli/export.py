"""`simband export`."""

import re
from pathlib import Path
from typing import Any

import click

from simband.cli import common

_FORMATS = ("csv", "mat", "touchstone")


@click.command("export")
@click.argument("files", nargs=-1, type=common.PATH)
@common.figure_option
@common.results_option
@click.option(
    "--format",
    "formats",
    type=click.Choice(_FORMATS, case_sensitive=False),
    multiple=True,
    help="Repeatable.  [default: that of --out, else csv and mat]",
)
@click.option(
    "--out",
    type=common.PATH,
    metavar="PATH",
    help="A file, or a folder.  [default: beside each file]",
)
@common.config_options
def command(
    files: tuple[Path, ...],
    figures: tuple[str, ...],
    results: Path,
    formats: tuple[str, ...],
    out: Path | None,
    **settings: Any,
) -> None:
    """Write results as CSV and .mat, or the system's coupling as Touchstone.

    Without FILES, it exports the sweeps in the results folder.

    \b
    Examples:
      simband export --figure T_vs_rate --format csv
      simband export solution.h5 --out solution.mat
      simband export --format touchstone --set system.pitch=0.3
    """
    from simband.files.coupling import TOUCHSTONE_SUFFIX
    from simband.files.results import Results
    from simband.report.export import csv_files, mat_file, write_export

    suffix = out.suffix.lower() if out and not out.is_dir() else ""
    named = "touchstone" if TOUCHSTONE_SUFFIX.fullmatch(suffix) else suffix[1:]
    out_file = out if named in _FORMATS else None
    if out_file and set(formats) - {named}:
        raise click.UsageError(
            f"--out {out} names one {named} file; give a folder for more formats."
        )
    if out and not out_file and re.fullmatch(r"\.[a-z]\w{1,3}", suffix):
        raise click.UsageError(f"--out {out}: end it in .csv, .mat or .sNp, or give a folder.")
    wanted = {named} if out_file else set(formats or ("csv", "mat"))

    if wanted == {"touchstone"} and (files or figures):
        raise click.UsageError(
            "Touchstone holds the configuration's coupling, not a result's; use --config and --set."
        )
    exports = _touchstone(out, out_file, settings) if "touchstone" in wanted else {}
    sources = list(files)
    if wanted - {"touchstone"} and (figures or not files):
        store = Results(results)
        shelf = store.read_all()
        sources += [store.sweep_files()[name] for name in shelf.select(figures)]
        common.warn(shelf.problems.values())
    if out_file and len(sources) > 1:
        raise click.UsageError(
            f"--out {out} is one file, for {len(sources)} results; give a folder."
        )
    for source in sources:
        folder = out or (source.parent if source in files else results)
        stem = out_file.with_suffix("") if out_file else folder / source.stem
        if "csv" in wanted:
            exports |= {Path(f"{stem}{end}.csv"): data for end, data in csv_files(source).items()}
        if "mat" in wanted:
            exports[Path(f"{stem}.mat")] = mat_file(source)
    for path, data in exports.items():
        write_export(path, data)
        click.echo(f"Wrote {path}")


def _touchstone(
    out: Path | None, out_file: Path | None, settings: dict[str, Any]
) -> dict[Path, bytes]:
    from simband.files.touchstone import touchstone_text

    setup = common.configured(settings).setup
    common.vetted(setup)
    suffix = f".s{setup.system.antennas + 2 * setup.system.atoms}p"
    if out_file and out_file.suffix.lower() != suffix:
        raise click.UsageError(
            f"The extension tells the number of ports, so --out must end in {suffix}."
        )
    return {
        out_file or (out or Path()) / f"coupling{suffix}": touchstone_text(setup.system).encode()
    }
