"""Configuration as a tree of raw text, in which each value remembers where it was written."""

import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

from simband.errors import InputError, suggestion
from simband.settings import Record, rules_of
from simband.system import System

_RECORDS = {name: rule for name, rule in rules_of(System).items() if isinstance(rule, Record)}


@dataclass(frozen=True)
class Place:
    source: str  # a file's name, or a command-line option
    line: int | None = None
    folder: Path = Path()  # what relative paths start from
    is_option: bool = False  # whether it is on the command line

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}, line {self.line}"

    def path_to(self, name: str) -> Path:
        """A file named here. Backslashes are taken as Windows writes them."""
        return self.folder / os.path.expanduser(name.strip().replace("\\", "/"))


@dataclass(frozen=True, eq=False)
class Node:
    value: "str | list[Node] | dict[str, Node] | None"
    place: Place
    is_quoted: bool = False
    given: Any = None  # a class, goal or function from Python; the value is then its name

    def refuse(self, key: str, problem: str) -> NoReturn:
        raise InputError(": ".join(filter(None, [str(self.place), key, problem]))) from None

    def text(self, key: str) -> str:
        if self.value is None:
            self.refuse(key, "has no value; give one, or remove the key")
        if not isinstance(self.value, str):
            self.refuse(key, "takes a single value, not a list or further keys")
        return self.value

    def items(self, key: str) -> list["Node"]:
        """A list's items. A single value counts as a list of one."""
        items = self.value if isinstance(self.value, list) else [self]
        if self.value is None or not items:
            self.refuse(key, "is empty; give at least one item")
        return items

    def fields(self, key: str, known: Collection[str] | None = None) -> dict[str, "Node"]:
        """A section's entries, which must all be `known`. An empty section has none."""
        if self.value is None:
            return {}
        if not isinstance(self.value, dict):
            found = f", not '{self.value[:40]}'" if isinstance(self.value, str) else ""
            fix = f"must hold lines of the form 'key: value', with a space after the colon{found}"
            self.refuse(key or "top level", fix)
        for name, node in self.value.items():
            if known is not None and name not in known:
                fix = suggestion(name, known)
                if ":" in name:
                    fix = f"put a space after the colon, as '{name.replace(':', ': ', 1)}'"
                node.refuse(f"{key}.{name}".lstrip("."), f"unknown key; {fix}")
        return self.value

    def fields_at(self, key: str) -> dict[str, "Node"]:
        """The entries of a section below this node. An absent section has none."""
        section = self.find(key)
        return section.fields(key) if section else {}

    def plain(self) -> Any:
        """The text alone, in lists and dicts."""
        if isinstance(self.value, dict):
            return {name: node.plain() for name, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def find(self, key: str) -> "Node | None":
        node: Node | None = self
        for name in key.split("."):
            node = node.value.get(name) if node and isinstance(node.value, dict) else None
        return node


def merged(base: Node | None, change: Node, name: str = "") -> Node:
    """Sections are merged key by key. All else is replaced. `name` is the last part of its key."""
    if base is None or not isinstance(base.value, dict):
        return change
    if change.value is None:  # an empty section changes nothing, but null switches a record off
        return change if name.rpartition(".")[2] in _RECORDS else base
    if not isinstance(change.value, dict):
        return change
    changed = {key: merged(base.value.get(key), node, key) for key, node in change.value.items()}
    return Node({**base.value, **changed}, change.place)


def key_parts(key: str) -> list[str]:
    return re.sub(r"\[(\d+)\]", r".\1", key.strip()).split(".")


def assigned(tree: Node, key: str, value: Node) -> Node:
    """The tree with a dotted key set. In a list, a number picks one item and a name sets all."""

    def assign(node: Node | None, parts: list[str], is_list_of_records: bool = False) -> Node:
        if not parts:
            return merged(node, value, key)
        name, *rest = parts
        if name.isdecimal() and is_list_of_records and not (node and isinstance(node.value, list)):
            node = Node([node or Node(None, value.place)], value.place)
        if node is None or not isinstance(node.value, list):
            entries = node.value if node and isinstance(node.value, dict) else {}
            changed = assign(entries.get(name), rest, name in _RECORDS and _RECORDS[name].many)
            return Node({**entries, name: changed}, value.place)
        if not name.isdecimal():
            return Node([assign(item, parts) for item in node.value], value.place)
        items = list(node.value)
        if int(name) >= len(items):
            value.refuse(key, f"there is no item {name}; use 0 to {len(items) - 1}")
        items[int(name)] = assign(items[int(name)], rest)
        return Node(items, value.place)

    parts = key_parts(key)
    if len(parts) > 16:
        value.refuse(key[:40] + "...", "has too many parts; check the key")
    return replace(assign(tree, parts), place=tree.place)


def leaves(key: str, node: Node) -> Iterator[tuple[str, Node]]:
    """The single values and the lists below a node, by their dotted keys."""
    if not isinstance(node.value, dict):
        yield ".".join(key_parts(key)), node
        return
    for name, inner in node.value.items():
        yield from leaves(f"{key}.{name}".lstrip("."), inner)


def optional_items(entries: dict[str, Node], field: str, key: str) -> list[Node]:
    given = entries.get(field)
    return given.items(f"{key}.{field}") if given and given.value else []


def optional_fields(entries: dict[str, Node], field: str, key: str) -> dict[str, Node]:
    return entries[field].fields(f"{key}.{field}") if field in entries else {}
