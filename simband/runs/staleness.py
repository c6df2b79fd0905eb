"""Noticing that the configuration of a stored sweep has been edited since it ran."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from simband.config.load import Config, built_in, file_here, load_config
from simband.config.tree import Node
from simband.errors import InputError, recorded_warnings
from simband.files.provenance import fingerprint
from simband.files.results.folder import FolderContents
from simband.files.results.sweep_file import SweepResult

_SETTINGS = "its settings"
_BYTES_AT_ONCE = 2**24


def source_hashes(config: Config, name: str) -> dict[str, str]:
    """Of what the user's file says about a sweep, and of each file that it names there.

    The command line plays no part, so a run with `--set` stays as fresh as its file.
    """
    tree = config.file_tree
    part = {key: node for key, node in tree.fields("").items() if key not in ("sweeps", "presets")}
    if sweep := tree.fields_at("sweeps").get(name):
        part["sweep"] = sweep
    ours = built_in().fields_at("presets")
    presets = tree.fields_at("presets").items()
    own = {
        key: node for key, node in presets if key not in ours or node.plain() != ours[key].plain()
    }
    whole = Node({**part, "presets": Node(own, tree.place)}, tree.place)
    files = {text: _file_hash(path) for text, path in _named_files(whole)}
    return {_SETTINGS: fingerprint(_without_empty(whole.plain()))[:16], **files}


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
    is_defined = result.name in (
        config.file_tree.fields_at("sweeps") if result.source else config.in_file
    )
    if not is_defined:
        return ""
    for key, now in source_hashes(config, result.name).items():
        if result.source_hashes.get(key, now) != now:
            return f"{path if key == _SETTINGS else key} has changed"
    return ""


def _without_empty(plain: object) -> object:
    """An empty section says as much as none."""
    if not isinstance(plain, dict):
        return plain
    entries = {key: _without_empty(each) for key, each in plain.items()}
    return {key: each for key, each in entries.items() if each != {}}


def _named_files(node: Node) -> Iterator[tuple[str, Path]]:
    """Code, models and data."""
    if isinstance(node.value, str):
        name = node.value.rpartition(":")[0] if ".py:" in node.value else node.value
        if os.path.isfile(path := node.place.path_to(name)):
            yield name, path
    elif node.value:
        for inner in node.value.values() if isinstance(node.value, dict) else node.value:
            yield from _named_files(inner)


def _file_hash(path: Path) -> str:
    """Without carriage returns, which git adds on Windows."""
    state = hashlib.sha256()
    with contextlib.suppress(OSError), path.open("rb") as file:
        while data := file.read(_BYTES_AT_ONCE):
            state.update(data.replace(b"\r", b""))
    return state.hexdigest()[:16]
