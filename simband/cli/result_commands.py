"""The commands that read results: `plot` and `export`."""

import re
from pathlib import Path
from typing import Any

import click

from simband.cli import common
from simband.errors import InputError

_FORMATS = ("csv", "mat", "tex", "touchstone")


@click.command("plot")
@click.argument("files", nargs=-1, type=common.PATH)
@common.figure_option
@common.results_option
@click.option(
    "--sample",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="The channel of a solution to draw.  [default: 0]",
)
@click.option("--style", metavar="FILE", help="A Matplotlib style, for fonts and much else.")
@click.option("--size", metavar="WxH", help="In inches, or as 8.8x6cm.  [default: 3.5 wide]")
@click.option(
    "--legend",
    metavar="PLACE",
    help="below, above, beside, none, or inside as 'upper left'.  [default: below]",
)
@click.option("--no-bands", is_flag=True, help="Leave the confidence intervals out.")
@click.option("--maths", "--math", is_flag=True, help="Read $P_T$ in labels as maths.")
def plot(
    files: tuple[Path, ...], figures: tuple[str, ...], results: Path, sample: int, **choices: Any
) -> None:
    """Draw stored results as PDF and PNG.

    Without FILES, it draws the sweeps in the results folder and writes their README.md. FILES may
    be solutions, models or sweeps, and their figures go beside them.

    \b
    Examples:
      simband plot
      simband plot --figure T_vs_rate --size 8.8x6cm --legend best --maths
      simband plot solution.h5 --sample 3
    """
    from simband.files.results.folder import read_stored
    from simband.report.figures import save_figures
    from simband.report.figures.style import figure_options
    from simband.report.results_page import plot_folder

    common.check_files(files)
    options = figure_options(bands=not choices.pop("no_bands"), **choices)
    for path in files:
        for written in save_figures(read_stored(path, sample), path.parent, path.stem, options):
            click.echo(f"Wrote {written}")
    if figures or not files:
        for written in plot_folder(results, figures, sample, options):
            click.echo(f"Wrote {written}")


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
@click.option("--maths", is_flag=True, help="In a TeX table, $P_T$ in a label is maths.")
@common.config_options
def export(
    files: tuple[Path, ...],
    figures: tuple[str, ...],
    results: Path,
    formats: tuple[str, ...],
    out: Path | None,
    maths: bool,
    **settings: Any,
) -> None:
    """Write results as CSV, .mat or a TeX table, or the system's coupling as Touchstone.

    Without FILES, it exports the sweeps in the results folder.

    \b
    Examples:
      simband export --figure T_vs_rate --format tex
      simband export solution.h5 --out solution.mat
      simband export --format touchstone --set system.pitch=0.3
    """
    from simband.files.inputs.touchstone import TOUCHSTONE_SUFFIX
    from simband.report.export import export_results

    common.check_files(files)
    suffix = out.suffix.lower() if out and not out.is_dir() else ""
    named = "touchstone" if TOUCHSTONE_SUFFIX.fullmatch(suffix) else suffix[1:]
    out_file = out if named in _FORMATS else None
    if out_file and set(formats) - {named}:
        raise click.UsageError(
            f"--out {out} names one {named} file; give a folder for more formats."
        )
    if out and not out_file and re.fullmatch(r"\.[a-z]\w{1,3}", suffix):
        raise click.UsageError(
            f"--out {out}: end it in .csv, .mat, .tex or .sNp, or give a folder."
        )
    wanted = {named} if out_file else set(formats or ("csv", "mat"))

    if wanted == {"touchstone"} and (files or figures):
        raise click.UsageError(
            "Touchstone holds the configuration's coupling, not a result's; use --config and --set."
        )
    if "touchstone" in wanted:
        click.echo(f"Wrote {_export_coupling(settings, out, out_file)}")
    if wanted - {"touchstone"}:
        for path in export_results(files, figures, results, wanted, out, out_file, maths):
            click.echo(f"Wrote {path}")


def _export_coupling(settings: dict[str, Any], folder: Path | None, file: Path | None) -> Path:
    from simband.files.inputs.coupling import touchstone_text
    from simband.files.replacing import replace_bytes
    from simband.runs.checks import check_job

    setup = common.configured(settings).setup
    check_job(setup)
    suffix = f".s{setup.system.antennas + 2 * setup.system.atoms}p"
    if file and file.suffix.lower() != suffix:
        raise InputError(f"--out {file}: the extension tells the number of ports; use {suffix}")
    path = file or (folder or Path()) / f"coupling{suffix}"
    replace_bytes(path, touchstone_text(setup.system).encode())
    return path
