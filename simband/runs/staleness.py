"""Noticing that the configuration of a stored sweep has been edited since it ran."""

import os
from pathlib import Path

from simband.config.load import file_here, load_config
from simband.config.source_hashes import SETTINGS, is_defined, source_hashes
from simband.errors import InputError, recorded_warnings
from simband.store.folder import FolderContents
from simband.store.sweep_file import SweepResult


def current_results(folder: Path) -> FolderContents:
    """What a results folder holds. A sweep whose configuration has changed is set aside."""
    contents = FolderContents(folder)
    for name, result in list(contents.sweeps.items()):
        if change := _change_since(result, folder):
            contents.set_aside(
                name,
                f"{contents.paths[name]}: {change} since this sweep ran; run it again with "
                f"'simband sweep --figure {result.name}', which reuses finished work, or name this "
                "file to use its old numbers",
            )
    return contents


def _change_since(result: SweepResult, folder: Path) -> str:
    path = Path(os.path.normpath(folder / result.source)) if result.source else file_here()
    if not (result.source_hashes and path and path.is_file()):
        return ""
    try:
        with recorded_warnings(are_shown=False):
            config = load_config(path)
    except InputError:
        return f"{path} has become unreadable" if result.source else ""
    if not is_defined(config, result.name, bool(result.source)):
        return ""
    for key, now in source_hashes(config, result.name).items():
        if result.source_hashes.get(key, now) != now:
            return f"{path if key == SETTINGS else key} has changed"
    return ""
