"""Noticing that a stored sweep is unfinished, or that its wording was edited since it ran."""

import os
from pathlib import Path

from simband.config.load import FILE_NAME, load_config
from simband.config.plugins import method_name
from simband.config.sweep import Sweep
from simband.errors import InputError, recorded_warnings, warn
from simband.files.results.sweep_file import SweepResult
from simband.solvers import METHODS

_SHOWN = {key: key for key in ("title", "axis", "description", "plots")} | {"unit": "rate_unit"}


def warn_if_outdated(folder: Path, name: str, result: SweepResult) -> None:
    if not (finished := result.finished).all():
        warn(
            f"{name} is unfinished: {(~finished).sum()} of its {finished.size} points hold "
            "NaN; run the sweep again to complete it"
        )
    path = os.path.normpath(folder / result.source) if result.source else FILE_NAME
    try:
        with recorded_warnings(are_shown=False):
            config = load_config(Path(path))
    except InputError:  # absent or broken, which is for the commands that need it to say
        return
    # Figures and tables come from the stored files alone, so they would show the old wording.
    if name in config.in_file and (edits := _edits(config.sweep(name), result)):
        warn(
            f"{name}: {config.path} now differs in its {' and '.join(edits)}, and the old form is "
            f"used; run 'simband sweep --figure {name}' first, which reuses finished work"
        )


def _edits(sweep: Sweep, result: SweepResult) -> list[str]:
    edits = [key for key, name in _SHOWN.items() if getattr(sweep, name) != getattr(result, name)]
    if sweep.modified != result.modified:  # as by `--set`, which rewords these two
        edits = [key for key in edits if key not in ("title", "description")]
    stored = dict(zip(result.methods, result.labels, strict=True))
    for entry in sweep.methods:
        built_in = METHODS.get(method_name(entry.method.text("method"))) if entry.method else None
        if entry.label or built_in:  # a user's class would have to be run to tell its label
            label = entry.label_for(built_in.label if built_in else "")
            if stored.get(entry.name, None if entry.label else label) != label:
                return [*edits, "label"]
    return edits
