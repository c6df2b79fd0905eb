"""Hashes of what a configuration says about a sweep, by which its result is known to be current."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from simband.config.load import Config, built_in
from simband.config.tree import Node
from simband.store.provenance import file_hash, fingerprint

SETTINGS = "its settings"  # the key of their hash, beside those of files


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
    files = {text: file_hash(path) for text, path in _named_files(whole)}
    return {SETTINGS: fingerprint(_without_empty(whole.plain()))[:16], **files}


def _without_empty(plain: object) -> object:
    """An empty section says as much as none."""
    if not isinstance(plain, dict):
        return plain
    entries = {key: _without_empty(each) for key, each in plain.items()}
    return {key: each for key, each in entries.items() if each != {}}


def _named_files(node: Node) -> Iterator[tuple[str, Path]]:
    """Code, models and data."""
    if isinstance(node.value, str):
        name = re.sub(r"(\.\w+):[^:/\\]+$", r"\1", node.value)  # without what is named in it
        if os.path.isfile(path := node.place.path_to(name)):
            yield name, path
    elif node.value:
        for inner in node.value.values() if isinstance(node.value, dict) else node.value:
            yield from _named_files(inner)


def is_defined(config: Config, name: str, is_its_source: bool) -> bool:
    """Whether it says anything of a sweep. Built-in ones count if a result was made from it."""
    return name in (config.file_tree.fields_at("sweeps") if is_its_source else config.in_file)
