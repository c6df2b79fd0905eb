"""Changes to the configuration that a sweep, a point or a method makes."""

from simband.config.presets import preset_named, with_preset
from simband.config.sections import read_arguments
from simband.config.tree import Node, Place, assigned, key_parts

Changes = tuple[tuple[str, Node], ...]


def changed(tree: Node, changes: Changes) -> Node:
    for key, value in changes:
        tree = with_preset(tree, value) if key == "preset" else assigned(tree, key, value)
    return tree


def read_changes(node: Node | None, key: str, tree: Node) -> Changes:
    """A `preset` here stands for its keys, which win over the file's as all such changes do."""
    changes = dict(node.fields(key)) if node else {}
    if name := changes.pop("preset", None):
        preset = preset_named(tree, name).fields("")
        return checked_changes((("preset", name), *preset.items(), *changes.items()), tree)
    return checked_changes(tuple(changes.items()), tree)


def keys_set_by(changes: Changes, place: Place) -> Node:
    """A tree of only what these changes set."""
    return changed(Node({}, place), tuple(change for change in changes if change[0] != "preset"))


def checked_changes(changes: Changes, tree: Node) -> Changes:
    for key, value in changes:
        if key_parts(key)[0] == "sweeps":
            value.refuse(key, "a sweep cannot change sweeps; name a key of another section")
    if changes:
        read_arguments(changed(tree, changes))
    return changes
