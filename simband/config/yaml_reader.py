"""YAML or Python to a tree. Scalars stay text: only the key decides what `1e3` or `no` is."""

import os
import re
from collections.abc import Iterator, KeysView, Mapping, ValuesView
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import yaml

from simband.circuit.band import Band
from simband.config.plugins import definition_of
from simband.config.tree import Node, Place
from simband.errors import InputError
from simband.inputs.text import read_text
from simband.settings import Pluggable, described
from simband.system import System

MAX_DEPTH = 32
MAX_VALUES = 100_000  # after aliases are expanded
MAX_ITEMS = 10_000  # in one list or mapping: no key takes more, and parsing them is slow
_NULL, _MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"
_UNSTORABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]")
# What \t, \n, \N, \_, \L and \P become. A label may hold them, but in a path they are slips.
_ESCAPED = re.compile(r"[\t\n\x85\xa0\u2028\u2029]")
_PATH_KEYS = ("file", "coupling", "cell", "design_cell")
_FILE_NAME = re.compile(r"\.(npz|mat|h5|hdf5|csv|ts|s\d+p|py:\w+)$", re.IGNORECASE)
_BACKSLASHES = (
    "between double quotes a backslash starts an escape; use single quotes, or write a path with /"
)
_PLAIN_TAG = re.compile(
    r"tag:yaml.org,2002:(null|bool|int|float|str|seq|map|value|merge|timestamp)"
)


def read_yaml(path: Path) -> Node:
    return _Reader(read_text(path), Place(str(path), 1, path.parent)).tree()


def read_option(text: str, place: Place) -> Node:
    """The value of a `--set`: YAML if it is a list, a mapping or quoted, else the text itself."""
    text = text.strip()
    if text.startswith(("[", "{", '"', "'")):
        return _Reader(text, place).tree()
    # A file's name may be in any encoding. Other text is stored and drawn.
    is_undecoded = re.search(r"[\ud800-\udfff]", text)
    if "\x00" in text or (is_undecoded and not os.path.exists(place.path_to(text))):
        raise InputError(f"{place}: is neither text in UTF-8 nor a file's name; type it again")
    return Node(None if text in ("", "~", "null") else text, place)


def read_python(value: Any, place: Place, key: str = "") -> Node:
    """A mapping as YAML would have it, in which objects may stand for `file.py:Name`."""
    if key.count(".") > MAX_DEPTH:
        Node(None, place).refuse(f"{key[:40]}...", f"nested over {MAX_DEPTH} deep; flatten it")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Band):
        value = described(value)
    if isinstance(value, System):
        if value.coupling or not isinstance(value.cell, str):
            Node(None, place).refuse(key, "holds a table; give a mapping that names its file")
        value = {**described(value), "bands": value.bands, "cell": value.cell}
    if isinstance(value, Mapping):
        keys = {name: f"{key}.{name}".lstrip(".") for name in value}
        entries = {str(name): read_python(value[name], place, keys[name]) for name in keys}
        return Node(entries, place)
    if isinstance(value, list | tuple | range | KeysView | ValuesView | Iterator):
        return Node([read_python(item, place, f"{key}.{i}") for i, item in enumerate(value)], place)
    if isinstance(value, str | os.PathLike):
        return Node(os.fspath(value), place, is_quoted=True)
    if isinstance(value, Real | None):
        return Node(None if value is None else str(value), place)
    if not (callable(value) or isinstance(value, Pluggable)):
        Node(None, place).refuse(
            key,
            f"cannot hold a {type(value).__name__} object; give what YAML would have, such as a "
            "method's name or a file's path, or else a solver's class, a goal, a precoder or a "
            "function",
        )
    return Node(getattr(value, "__name__", definition_of(value).__name__), place, given=value)


@dataclass
class _Collection:
    """A list or mapping while it is scanned."""

    is_mapping: bool
    line: int
    key: str = ""  # the latest
    nodes: int = 0

    def add(self, event: yaml.NodeEvent) -> int:
        """Returns the number of its items so far."""
        self.nodes += 1
        if not self.is_mapping:
            return self.nodes
        if self.nodes % 2:
            self.key = getattr(event, "value", "")
        return self.nodes // 2


class _Reader:
    def __init__(self, text: str, place: Place) -> None:
        self._text = text
        self._place = place
        self._values = 0
        self._anchors: dict[int, str] = {}  # by position in the text
        self._aliases: set[str] = set()

    def tree(self) -> Node:
        try:
            self._scan()
            root = yaml.compose(self._text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            self._explain(error)
        except yaml.reader.ReaderError as error:
            line = self._text.count("\n", 0, error.position)
            self._refuse(line, "holds a control character; give a plain text file in UTF-8")
        if root is None:
            return Node(None, self._place)
        if isinstance(root, yaml.MappingNode):
            root.value = [pair for pair in root.value if not self._only_holds_anchor(*pair)]
        return self._convert(root, "", 0)

    def _scan(self) -> None:
        """Check the depth before the recursive composer meets it, and note the anchors."""
        opened: list[_Collection] = []
        event: Any
        for event in yaml.parse(self._text, yaml.SafeLoader):
            line = event.start_mark.line
            if opened and isinstance(event, yaml.NodeEvent) and opened[-1].add(event) > MAX_ITEMS:
                key = ".".join(each.key for each in opened[:-1] if each.key) or "the value"
                self._refuse(opened[-1].line, f"{key}: has over {MAX_ITEMS:,} items; split it")
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append(_Collection(isinstance(event, yaml.MappingStartEvent), line))
            elif isinstance(event, yaml.CollectionEndEvent):
                opened.pop()
            if len(opened) > MAX_DEPTH:
                self._refuse(event.start_mark.line, f"nested over {MAX_DEPTH} deep; flatten it")
            if _UNSTORABLE.search(getattr(event, "value", "")):
                shown = repr(event.value[:40])
                self._refuse(line, f"{shown} holds a control character: {_BACKSLASHES}")
            if isinstance(event, yaml.AliasEvent):
                self._aliases.add(event.anchor or "")
            elif getattr(event, "anchor", None):
                self._anchors[event.start_mark.index] = event.anchor

    def _only_holds_anchor(self, key: yaml.Node, value: yaml.Node) -> bool:
        """Whether a top-level key is no section, but a home for anchors that others use."""
        if key.value in ("seed", "system", "solver", "training", "evaluation", "sweeps"):
            return False
        inside = range(key.end_mark.index, value.end_mark.index)
        return any(at in inside and name in self._aliases for at, name in self._anchors.items())

    def _convert(self, node: yaml.Node, key: str, depth: int) -> Node:
        line = node.start_mark.line
        self._values += 1
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            self._refuse(
                line,
                f"aliases expand beyond {MAX_VALUES:,} values or {MAX_DEPTH} levels; "
                "use fewer, and none inside its own anchor",
            )
        if not _PLAIN_TAG.fullmatch(node.tag):
            self._refuse(line, f"{key}: tags ({node.tag}) are not allowed; write the plain value")
        if isinstance(node, yaml.ScalarNode):
            is_path = key.rpartition(".")[2] in _PATH_KEYS or _FILE_NAME.search(node.value)
            if is_path and node.style == '"' and _ESCAPED.search(node.value):
                self._refuse(line, f"{key or 'the value'}: {_BACKSLASHES}")
            value = None if node.tag == _NULL else node.value
            return Node(value, self._at(line), is_quoted=bool(node.style))
        if node.flow_style:  # type: ignore[attr-defined]
            self._check_commas(node, key)
        if isinstance(node, yaml.SequenceNode):
            items = [self._convert(item, key, depth + 1) for item in node.value]
            return Node(items, self._at(line))
        return Node(self._entries(node, key, depth), self._at(line))

    def _entries(self, mapping: yaml.Node, key: str, depth: int) -> dict[str, Node]:
        inherited: dict[str, Node] = {}
        own: dict[str, Node] = {}
        for name, value in mapping.value:
            line = name.start_mark.line
            if not isinstance(name, yaml.ScalarNode):
                self._refuse(line, f"{key}: a key must be a plain name")
            if name.tag == _MERGE:
                for source in self._convert(value, key, depth + 1).items(key):
                    inherited = {**source.fields(f"{key}.<<"), **inherited}
                continue
            full_name = f"{key}.{name.value}".lstrip(".")
            if name.value in own:
                first = own[name.value].place
                self._refuse(line, f"{full_name}: repeated (first at {first}); keep only one")
            entry = self._convert(value, full_name, depth + 1)
            own[name.value] = replace(entry, place=self._at(line))
        return {**inherited, **own}

    def _check_commas(self, collection: yaml.Node, key: str) -> None:
        """Between brackets, YAML itself would split `3,5` in two."""
        is_mapping = isinstance(collection, yaml.MappingNode)
        starts = [(item[0] if is_mapping else item).start_mark for item in collection.value[1:]]
        tight = [m for m in starts if re.fullmatch(r"\d,\d", self._text[m.index - 2 : m.index + 1])]
        # `[1,2,3]` is a plain list; `[0,5, 1,5]` and `[0,05]` are not.
        is_plain_list = (
            not is_mapping
            and len(tight) == len(starts)
            and not any(re.match(r"0\d", str(item.value)) for item in collection.value)
        )
        if tight and not is_plain_list:
            self._refuse(
                tight[0].line,
                f"{key or 'the value'}: has a comma between digits; write decimals with a point "
                "(3.5), and put a space after a comma that separates items",
            )

    def _explain(self, error: yaml.MarkedYAMLError) -> NoReturn:
        mark: Any = error.problem_mark or error.context_mark
        line = [*self._text.split("\n"), ""][mark.line]
        near = f"'{line.strip()[:60]}'"
        if "\t" in line:
            self._refuse(mark.line, f"{near}: has a tab, which YAML forbids; use spaces")
        if error.context_mark and "quoted scalar" in (error.context or ""):
            quoted = self._text[error.context_mark.index :].partition("\n")[0]
            if quoted.startswith('"') and "\\" in quoted:
                self._refuse(error.context_mark.line, f"{quoted[:60]}: {_BACKSLASHES}")
        context = ""
        if error.context and error.context_mark:
            context = f" {error.context} from line {error.context_mark.line + 1}"
        self._refuse(
            mark.line,
            f"{near}: not valid YAML ({error.problem}{context}); check the indentation and "
            "brackets, put a space after each colon, and quote text with symbols in it",
        )

    def _at(self, line: int) -> Place:
        return self._place if self._place.line is None else replace(self._place, line=line + 1)

    def _refuse(self, line: int, problem: str) -> NoReturn:
        raise InputError(f"{self._at(line)}: {problem}") from None
