"""Changes to the configuration: those of a preset, and those of a sweep, a point or a method."""

import re
from dataclasses import replace
from functools import cache, lru_cache

from simband.config.tree import Node, Place, assigned, leaves, merged
from simband.config.values import read_value
from simband.config.yaml_reader import read_python
from simband.settings import Choice
from simband.system import System

Changes = tuple[tuple[str, Node], ...]
_SECTIONS = ("system", "solver", "training")
_DEFAULT = Place("the defaults")


def changed(tree: Node, changes: Changes) -> Node:
    for key, value in changes:
        tree = with_preset(tree, value) if key == "preset" else assigned(tree, key, value)
    return tree


def single_settings(changes: Changes) -> list[tuple[str, Node]]:
    """Each value that these changes set, by its dotted key, in the order in which they apply."""
    return [leaf for key, node in changes for leaf in leaves(key, node)]


@lru_cache(maxsize=4096)  # a large sweep asks the same for each of its entries
def covers(key: str, other: str) -> bool:
    """Whether setting `key` replaces `other`, as `system.bands` does `system.bands.0.frequency`."""
    for_all_items = re.sub(r"\.\d+(?=\.)", "", other)
    return any(f"{each}.".startswith(f"{key}.") for each in (other, for_all_items))


def preset_named(tree: Node, name: Node) -> Node:
    """The keys of a preset. One that names another `preset` builds on it."""
    presets = tree.fields_at("presets")
    chosen = read_value(name, "preset", Choice(tuple(presets)))
    own = dict(presets[chosen].fields(f"presets.{chosen}", ("preset", *_SECTIONS)))
    if not (base := own.pop("preset", None)):
        return Node(own, name.place)
    others = Node({other: node for other, node in presets.items() if other != chosen}, tree.place)
    return merged(preset_named(Node({"presets": others}, tree.place), base), Node(own, name.place))


def with_preset(tree: Node, name: Node) -> Node:
    """The tree with this preset in place of any earlier one. The keys that were typed stay."""
    top = dict(tree.fields(""))
    preset = preset_named(tree, name)
    for section in _SECTIONS:
        keys = default_tree().fields_at(section) | preset.fields_at(section)
        for key, node in tree.fields_at(section).items():
            if not is_preset(tree, f"{section}.{key}", node):
                keys[key] = node
        top[section] = Node(keys, top.get(section, name).place)
    return replace(tree, value={**top, "preset": name})


def is_preset(tree: Node, key: str, node: Node) -> bool:
    """Whether a key's node is a default or a preset's, and was not typed by the user."""
    presets = tree.fields_at("presets").values()
    return node.place == _DEFAULT or any(node is preset.find(key) for preset in presets)


@cache
def default_tree() -> Node:
    """The default bands, so that one key of them can be changed."""
    return read_python({"system": {"bands": System.bands}}, _DEFAULT)
