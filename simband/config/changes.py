"""Changes to the configuration that a sweep, a point or a method makes."""

from simband.config.sections import read_arguments
from simband.config.tree import Node, assigned, key_parts

Changes = tuple[tuple[str, Node], ...]


def changed(tree: Node, changes: Changes) -> Node:
    for key, value in changes:
        tree = assigned(tree, key, value)
    return tree


def read_changes(node: Node | None, key: str, tree: Node) -> Changes:
    return checked_changes(tuple(node.fields(key).items()) if node else (), tree)


def checked_changes(changes: Changes, tree: Node) -> Changes:
    for key, value in changes:
        if key_parts(key)[0] == "sweeps":
            value.refuse(key, "a sweep cannot change sweeps; name a key of another section")
    if changes:
        read_arguments(changed(tree, changes))
    return changes
