"""The commands: parse, call, print. Each imports its machinery late, so that help is instant."""

import os
import re
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import click

from simband import __version__
from simband.cli import common
from simband.errors import InputError, warn

_FORMATS = ("csv", "mat", "tex", "touchstone")
_MODEL = "model.h5"


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="simband")
def simband() -> None:
    """Optimise stacked intelligent metasurfaces for a multiband multiuser downlink.

    \b
    Examples:
      simband sweep     computes the paper's three figures, in results/
      simband plot      draws them
      simband init      writes an experiments.yaml to edit
      simband solve --method phasor --set system.layers=3

    Exit codes: 0 done, 1 the run failed, 2 bad input, 130 interrupted.
    """


@simband.command("init")
@click.argument("path", type=common.PATH, default="experiments.yaml")
@click.option(
    "--preset",
    default="paper",
    show_default=True,
    metavar="NAME",
    help="The study to start from: paper, multiband, grounded, classic or mimo.",
)
def init(path: Path, preset: str) -> None:
    """Write a commented configuration to start from.

    \b
    Examples:
      simband init
      simband init --preset grounded
      simband init studies/wideband.yaml
    """
    from simband.config.load import FILE_NAME, file_here
    from simband.config.templates import starting_file
    from simband.store.replacing import write_bytes

    if path.is_dir():
        path /= FILE_NAME
    if path.name == FILE_NAME:
        path = file_here(path.parent) or path
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and is left alone; name another file")
    write_bytes(path, starting_file(preset).encode())
    click.echo(f"Wrote {path}")


@simband.command("list")
@click.argument("names", nargs=-1)
@common.figure_option
@common.config_options
def listing(names: tuple[str, ...], figures: tuple[str, ...], **settings: Any) -> None:
    """List the groups of sweeps and the methods. With NAMES, show a group's sweeps or one's YAML.

    \b
    Examples:
      simband list
      simband list design
      simband list layers_vs_rate
      simband list --config mine.yaml
    """
    from simband.config.templates import sweeps_as_yaml
    from simband.report.tables import plain
    from simband.solvers import METHODS
    from simband.store.heading import GROUPS

    config = common.configured(settings)
    if figures or not set(map(str.lower, names)) <= GROUPS.keys():
        click.echo(sweeps_as_yaml(config, names + figures), nl=False)
        return
    sweeps = config.select(names) if names else map(config.sweep, config.own_sweeps)
    if rows := [[sweep.name, sweep.group, sweep.title] for sweep in sweeps]:
        click.echo(plain([["Sweep", "Group", "Title"], *rows]) + "\n")
    if names:
        return
    click.echo(plain([["Group", "What it studies"], *GROUPS.items()]))
    click.echo("'simband list GROUP' names a group's sweeps.\n")
    rows = [[name, (solver.__doc__ or "").split("\n")[0]] for name, solver in METHODS.items()]
    own = ["file.py:Name", "Your own subclass of simband.Solver; also package.module:Name."]
    click.echo(plain([["Method", "What it does"], *rows, own]))


@simband.command("describe", cls=common.NoArguments)
@common.file_option("--plot", help="Draw the device: .pdf or .png.")
@common.config_options
def describe(plot: Path | None, **settings: Any) -> None:
    """Show the resolved system, and what each band can expect from it.

    \b
    Examples:
      simband describe
      simband describe --set system.pitch=0.5 --set "system.power=30 dBm"
      simband describe --set preset=grounded --plot device.pdf
    """
    from simband.report.tables import plain
    from simband.runs.describe import description_of

    if plot and plot.suffix.lower() not in ("", ".pdf", ".png"):
        raise click.UsageError(f"--plot {plot}: end it in .pdf or .png, or in neither for both.")
    config = common.configured(settings)
    click.echo("\n\n".join(f"{plain(table)}\n{note}" for table, note in description_of(config)))
    if plot:
        from simband.report.figures.canvas import SUFFIXES, save_figure
        from simband.report.figures.device import draw_device

        suffixes = (plot.suffix[1:],) if plot.suffix else SUFFIXES
        draw = partial(draw_device, config.setup.system)
        paths = save_figure(
            draw, plot.with_suffix(""), suffixes=suffixes, is_named=bool(plot.suffix)
        )
        click.echo(f"Wrote {' and '.join(map(str, paths))}")


@simband.command("train", cls=common.NoArguments)
@click.option(
    "--method", default="mbdu", show_default=True, metavar="NAME", help="See 'simband list'."
)
@common.depth_options
@common.channels_option
@common.file_option("--out", default=_MODEL, show_default=True)
@common.config_options
@common.worker_options
def train(method: str, channels: Path | None, out: Path, **settings: Any) -> None:
    """Learn a solver's parameters, and test them on unseen channels.

    A stopped run starts afresh. For long training use a sweep, which keeps each finished model.

    \b
    Examples:
      simband train --method mbdu --stages 6 --outer 5 --out mbdu.h5
      simband train --method phasor --channels measured.mat
      simband train --set training.method=auto
    """
    from simband.report.notes import sweep_cautions
    from simband.report.tables import plain, point_table
    from simband.runs.single import run_training

    config = common.configured(settings)
    common.check_default_out(out)
    model, result = run_training(config, method, channels, out, common.workers(settings))
    count = result.rate.shape[-1]
    file = config.setup.evaluation.file
    tested_on = f"the {count} channels of {file}" if file else f"{count} unseen, drawn channels"
    if model.summary:
        click.echo(model.summary)
    click.echo(f"On {tested_on}:\n{plain(point_table(result))}")
    if model.configuration["training"]["method"] == "backprop" and not config.setup.training.method:
        click.echo("That was the paper's recipe; --set training.method=auto trains it further.")
    click.echo(f"Wrote {out}")
    warn(*sweep_cautions(result))


@simband.command("solve", cls=common.NoArguments)
@click.option("--method", metavar="NAME", help="An untrained method. See 'simband list'.")
@common.depth_options
@common.file_option("--model", help="A model from 'simband train'.")
@common.channels_option
@common.file_option("--out", default="solution.h5", show_default=True)
@common.config_options
@common.worker_options
def solve(
    method: str | None, model: Path | None, channels: Path | None, out: Path, **settings: Any
) -> None:
    """Find phases and precoders for each test channel, or for your own.

    \b
    Examples:
      simband solve --method phasor
      simband solve --model mbdu.h5 --channels measured.mat --out measured.h5
      simband solve --method lbfgs --outer 100 --set evaluation.channels=10
    """
    if not (method or model):
        raise click.UsageError("Give --method NAME (such as phasor) or --model FILE.")
    from simband.report.notes import sweep_cautions, table_notes
    from simband.report.tables import plain, point_table
    from simband.runs.single import run_solve

    config = common.configured(settings)
    common.check_default_out(out)
    result = run_solve(config, method, model, channels, out, common.workers(settings))
    click.echo("\n".join([plain(point_table(result)), *table_notes(result)]))
    click.echo(f"Wrote {out} ({result.rate.shape[-1]} channels)")
    warn(*sweep_cautions(result))


@simband.command("sweep", cls=common.NoArguments)
@common.figure_option
@common.results_option
@common.config_options
@common.worker_options
def sweep(figures: tuple[str, ...], results: Path, **settings: Any) -> None:
    """Train and test all methods at all points of a sweep.

    Without --figure, it runs the sweeps that your configuration names, or else the paper's.
    Finished work is kept, so the same command resumes a run that was stopped.

    \b
    Examples:
      simband sweep --figure T_vs_rate
      simband sweep --figure extras --results elsewhere --workers 8
      simband sweep --figure I_vs_rate --set system.users=4 --scheduler tcp://127.0.0.1:8786
    """
    from simband.report.notes import replacement_notes, sweep_cautions, table_notes
    from simband.report.tables import COSTS_HEADING, cost_table, heading, measure_table, plain
    from simband.runs.sweeps import run_sweeps

    config = common.configured(settings)
    sweeps = run_sweeps(config, config.select(figures), results, common.workers(settings))
    with closing(sweeps):
        for result, path, computed, reused, replaced, trainings in sweeps:
            for measure in result.measures:
                click.echo(f"{heading(result, measure)}\n{plain(measure_table(result, measure))}")
            click.echo(f"{COSTS_HEADING}\n{plain(cost_table(result))}")
            for note in trainings + table_notes(result) + replacement_notes(result, replaced):
                click.echo(note)
            click.echo(f"Wrote {path} ({computed} jobs computed, {reused} reused)\n")
            warn(*(f"{result.name}: {each}" for each in sweep_cautions(result)))


@simband.command("plot")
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
@click.option("--maths", is_flag=True, help="Read $P_T$ in labels as maths.")
def plot(
    files: tuple[Path, ...], figures: tuple[str, ...], results: Path, sample: int, **choices: Any
) -> None:
    """Draw stored results as PDF and PNG.

    Without FILES, it draws the sweeps in the results folder and writes their README.md, and it
    draws a model.h5 in this folder. FILES may be solutions, models or sweeps, and their figures go
    beside them.

    \b
    Examples:
      simband plot
      simband plot --figure T_vs_rate --size 8.8x6cm --legend best --maths
      simband plot solution.h5 --sample 3
    """
    from simband.report.figures import save_figures
    from simband.report.figures.style import figure_options
    from simband.report.results_page import plot_folder
    from simband.runs.staleness import current_results
    from simband.store.folder import is_model, read_stored

    common.check_files(files)
    options = figure_options(bands=not choices.pop("no_bands"), **choices)
    contents = current_results(results) if figures or not files else None
    if contents and not figures and common.is_default("results") and is_model(Path(_MODEL)):
        files = (Path(_MODEL),)
        contents = contents if contents.paths else None
    for path in files:
        for written in save_figures(read_stored(path, sample), path.parent, path.stem, options):
            click.echo(f"Wrote {written}")
    if contents:
        for written in plot_folder(contents, figures, sample, options):
            click.echo(f"Wrote {written}")


@simband.command("export")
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
    from simband.inputs.touchstone import TOUCHSTONE_SUFFIX
    from simband.report.export import export_results
    from simband.runs.staleness import current_results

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
    if "touchstone" not in wanted and (settings["changes"] or settings["seed"]):
        raise click.UsageError(
            "--set and --seed cannot change a stored result; give them to sweep."
        )
    if "touchstone" in wanted:
        click.echo(f"Wrote {_export_coupling(settings, out, out_file)}")
    if wanted - {"touchstone"}:
        contents = current_results(results) if figures or not files else None
        for path in export_results(files, figures, contents, wanted, out, out_file, maths):
            click.echo(f"Wrote {path}")


def _export_coupling(settings: dict[str, Any], folder: Path | None, file: Path | None) -> Path:
    from simband.inputs.coupling import touchstone_text
    from simband.runs.checks import check_job
    from simband.store.replacing import Output

    setup = common.configured(settings).setup
    check_job(setup)
    suffix = f".s{setup.system.antennas + 2 * setup.system.atoms}p"
    if file and file.suffix.lower() != suffix:
        raise InputError(f"--out {file}: the extension tells the number of ports; use {suffix}")
    path = file or (folder or Path()) / f"coupling{suffix}"
    Output(path, touchstone_text(setup.system).encode(), b"simband coupling", bool(file)).write()
    return path
