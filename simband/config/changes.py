"""Changes to the configuration that a sweep, a point or a method makes."""

import re
from functools import lru_cache

from simband.config.presets import preset_named, with_preset
from simband.config.sections import read_arguments
from simband.config.tree import Node, assigned, key_parts, leaves

Changes = tuple[tuple[str, Node], ...]


def changed(tree: Node, changes: Changes) -> Node:
    for key, value in changes:
        tree = with_preset(tree, value) if key == "preset" else assigned(tree, key, value)
    return tree


def read_changes(node: Node | None, key: str, tree: Node) -> Changes:
    return checked_changes(node.fields(key) if node else {}, tree)


def checked_changes(typed: dict[str, Node], tree: Node) -> Changes:
    """A `preset` here stands for its keys, which win over the file's as all such changes do."""
    for key, value in typed.items():
        if key_parts(key)[0] == "sweeps":
            value.refuse(key, "a sweep cannot change sweeps; name a key of another section")
    changes = tuple(change for change in typed.items() if change[0] != "preset")
    if name := typed.get("preset"):
        changes = (("preset", name), *preset_named(tree, name).fields("").items(), *changes)
    if changes:
        read_arguments(changed(tree, changes))
    return changes


def single_settings(changes: Changes) -> list[tuple[str, Node]]:
    """Each value that these changes set, by its dotted key, in the order in which they apply."""
    return [leaf for key, node in changes for leaf in leaves(key, node)]


@lru_cache(maxsize=4096)  # a large sweep asks the same for each of its entries
def covers(key: str, other: str) -> bool:
    """Whether setting `key` replaces `other`, as `system.bands` does `system.bands.0.frequency`."""
    for_all_items = re.sub(r"\.\d+(?=\.)", "", other)
    return any(f"{each}.".startswith(f"{key}.") for each in (other, for_all_items))
