"""Changes to the configuration: those of a preset, and those of a sweep, a point or a method."""

import re
from dataclasses import replace
from functools import lru_cache

from simband.config.tree import Node, Place, assigned, leaves, merged
from simband.config.values import read_value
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
    presets = (tree.find("presets") or Node(None, tree.place)).fields("presets")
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
        typed = top[section].fields(section) if section in top else {}
        typed = {
            key: node
            for key, node in typed.items()
            if not is_preset(tree, f"{section}.{key}", node)
        }
        ours = preset.find(section)
        defaults = default_tree().find(section)
        keys = {
            **(defaults.fields("") if defaults else {}),
            **(ours.fields(section) if ours else {}),
        }
        top[section] = Node({**keys, **typed}, top.get(section, name).place)
    return replace(tree, value={**top, "preset": name})


def is_preset(tree: Node, key: str, node: Node) -> bool:
    """Whether a key's node is a default or a preset's, and was not typed by the user."""
    presets = tree.find("presets")
    own = (preset.find(key) for preset in (presets.fields("presets").values() if presets else ()))
    return node.place == _DEFAULT or any(node is each for each in own)


def default_tree() -> Node:
    """The default bands, so that one key of them can be changed."""
    bands = [
        Node({name: Node(str(value), _DEFAULT) for name, value in band.items()}, _DEFAULT)
        for band in System().described()["bands"]
    ]
    return Node({"system": Node({"bands": Node(bands, _DEFAULT)}, _DEFAULT)}, _DEFAULT)
