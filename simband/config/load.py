"""The whole configuration: the built-in sweeps, then the user's file, then `--set`."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NoReturn

from simband.config.changes import (
    Changes,
    changed,
    default_tree,
    is_preset,
    single_settings,
    with_preset,
)
from simband.config.data_files import DataFiles
from simband.config.modified import keys_from_options, marked
from simband.config.plugins import Method
from simband.config.setup import (
    Setup,
    blame,
    measure_nodes,
    read_arguments,
    read_plugin,
    read_setup,
)
from simband.config.sweep import Sweep, group_of, read_sweep
from simband.config.sweep_axes import preset_over_defaults
from simband.config.tree import Node, Place, assigned, key_parts, leaves, merged
from simband.config.typed import TypedSetting
from simband.config.yaml_reader import read_option, read_python, read_yaml
from simband.errors import InputError, SettingError, warn
from simband.solvers.solver import Solver
from simband.store.folder import select_names
from simband.store.schema import SECTIONS

FILE_NAME = "experiments.yaml"
_FILE_NAMES = (FILE_NAME, "experiments.yml", f"{FILE_NAME}.txt")
_WHOLE_LIST = 20  # keys at their defaults, which hardly anybody would type
_WHOLE_COPY = 10  # built-in sweeps. A file with so many is a copy of ours, and did not choose them


@dataclass(frozen=True)
class Option:
    """A change from the command line."""

    typed: str
    key: str
    text: str

    @cached_property
    def node(self) -> Node:
        return read_option(self.text, Place(self.typed, is_option=True))


@dataclass(frozen=True)
class Config:
    """Reading it opens no data file and runs no code. Asking for a setup or a method does."""

    tree: Node
    own_sweeps: tuple[str, ...]  # those that the user wrote
    in_file: tuple[str, ...]  # those, and any others that the user's file names
    options: Sequence[Option]
    path: Path | None
    file_tree: Node  # as it is without the options
    data: DataFiles = field(default_factory=DataFiles)
    _sweeps: dict[str, Sweep] = field(default_factory=dict)

    def sweep(self, name: str) -> Sweep:
        """Each is read when it is first needed, since the built-in ones are many."""
        if name not in self._sweeps:
            self._sweeps[name] = self._read_sweep(name)
        return self._sweeps[name]

    @cached_property
    def option_changes(self) -> Changes:
        """The command line's changes outside the sweeps."""
        options = (each for each in self.options if key_parts(each.key)[0] != "sweeps")
        return tuple((option.key, option.node) for option in options)

    def _read_sweep(self, name: str) -> Sweep:
        sweep = read_sweep(name, self.tree, self.option_changes)
        if ours := built_in().fields_at("sweeps").get(name):
            defaults = {key: node.plain() for key, node in leaves("", built_in())}
            others = (key for key, node in self._typed if node.plain() != defaults.get(key))
            return marked(sweep, self.tree.fields_at("sweeps")[name], ours, others)
        keys = keys_from_options(name, [option.key for option in self.options])
        has_wording = sweep.description or sweep.title != name
        return replace(sweep, modified=tuple(keys)) if has_wording else sweep

    @property
    def sweeps(self) -> dict[str, Sweep]:
        return {name: self.sweep(name) for name in self.tree.fields_at("sweeps")}

    @cached_property
    def setup(self) -> Setup:
        return self.setup_with(())

    @cached_property
    def _typed(self) -> list[tuple[str, Node]]:
        """Each value that the user chose outside the sweeps, by its dotted key."""
        sections = self.tree.fields("")
        return [
            (key, node)
            for name in sorted(sections.keys() - {"sweeps", "presets"})
            for key, node in leaves(name, sections[name])
            if not is_preset(self.tree, key, node)
        ]

    def setup_with(self, changes: Changes) -> Setup:
        return read_setup(changed(self.tree, changes), self.data)

    @property
    def source(self) -> str:
        """Where it was read from, in words."""
        return self.tree.place.source

    def typed_settings(self, layers: Mapping[str, Changes] | None = None) -> list[TypedSetting]:
        """Those of the file and the command line, and then a sweep's `layers`. Later ones win."""
        options = single_settings(self.option_changes)
        in_file = [(key, node) for key, node in self._typed if not node.place.is_option]
        found = [(key, node, "") for key, node in in_file + options]
        for setter, changes in (layers or {}).items():
            for key, node in single_settings(changes):
                found.append((key, node, "" if (key, node) in options else setter))
        return [
            TypedSetting(key, node, setter, is_preset(self.tree, key, node))
            for key, node, setter in found
        ]

    def option(self, key: str) -> TypedSetting | None:
        """What the command line gives for a key."""
        node = self.tree.find(key)
        return TypedSetting(key, node) if node and node.place.is_option else None

    def refuse(self, error: SettingError, changes: Changes) -> NoReturn:
        """With the place where one of the error's keys was written."""
        blame(changed(self.tree, changes), error)

    def refuse_measure(self, name: str, problem: str, changes: Changes) -> NoReturn:
        measure_nodes(changed(self.tree, changes))[name].refuse("evaluation.measures", problem)

    def method(self, node: Node, key: str = "") -> Method:
        return read_plugin(Method, node, key, self.tree, self.data)

    def solver(self, method: Node) -> Solver:
        return replace(self.setup, method=self.method(method)).make_solver()

    def select(self, names: Sequence[str]) -> list[Sweep]:
        """Sweeps by name or group, in any letter case. By default the user's, or the paper's."""
        groups = {name: group_of(node) for name, node in self.tree.fields_at("sweeps").items()}
        chosen = select_names(names or self.own_sweeps or ["paper"], groups, "no sweep is called")
        for option in () if names else self.options:
            section, *rest = key_parts(option.key)
            if section == "sweeps" and rest and rest[0].lower() not in map(str.lower, chosen):
                fix = f"add --figure {rest[0]}"
                warn(f"{option.typed} has no effect, as that sweep is not run; {fix}")
        return [self.sweep(name) for name in chosen]


def packaged_file() -> Path:
    """A wheel holds the file inside the package. In a checkout it lies beside it."""
    package = Path(__file__).parents[1]
    return (package if (package / FILE_NAME).exists() else package.parent) / FILE_NAME


@cache
def built_in() -> Node:
    return read_yaml(packaged_file())


def _built_in_tree() -> Node:
    """Our sweeps and presets. The file's other sections only repeat the defaults."""
    ours = built_in().fields("")
    return changed(default_tree(), (("sweeps", ours["sweeps"]), ("presets", ours["presets"])))


def load_config(
    source: Path | Mapping[str, Any] | None = None, options: Sequence[Option] = ()
) -> Config:
    """From a file or a mapping. By default the file is that in the current folder, if any."""
    tree = _built_in_tree()
    in_file: list[str] = []
    path = None if isinstance(source, Mapping) else source or file_here()
    if path is not None:
        tree, in_file = _with_file(tree, _without_listed_defaults(read_yaml(path)))
    elif source is not None:
        tree, in_file = _with_file(tree, read_python(source, Place("the configuration")))
    file_tree = _with_options(tree, ())
    tree = _with_options(tree, options)
    read_arguments(tree)
    measure_nodes(tree)

    nodes = tree.fields_at("sweeps")
    ours = built_in().fields_at("sweeps")
    own = {*in_file, *nodes.keys() - ours.keys()}
    if len(own & ours.keys()) >= _WHOLE_COPY:
        own -= ours.keys()
    own_sweeps = tuple(name for name in nodes if name in own)
    config = Config(tree, own_sweeps, tuple(in_file), options, path, file_tree)
    for name, node in nodes.items():
        if node is not ours.get(name):  # a fault in what the user wrote is reported at once
            config.sweep(name)
    return config


def file_here(folder: Path = Path()) -> Path | None:
    """The configuration in a folder, under any name that editors give it."""
    found = [folder / name for name in _FILE_NAMES if (folder / name).exists()]
    if len(found) > 1:
        raise InputError(
            f"{found[0]} and {found[1]} are both here; remove one, or choose one with --config"
        )
    return found[0] if found else None


def _without_listed_defaults(file: Node) -> Node:
    """The built-in file lists every key at its default. Nobody chose those of such a list."""
    ours = {key: node.plain() for key, node in leaves("", built_in())}
    listed = [
        key
        for key, node in leaves("", file)
        if key.split(".")[0] in SECTIONS and key in ours and node.plain() == ours[key]
    ]
    if len(listed) < _WHOLE_LIST:
        return file
    sections = dict(file.fields(""))
    for name in sections.keys() & SECTIONS.keys():
        entries = sections[name].fields(name).items()
        kept = {key: node for key, node in entries if f"{name}.{key}" not in listed}
        sections[name] = replace(sections[name], value=kept)
    return replace(file, value=sections)


def _with_file(tree: Node, file: Node) -> tuple[Node, list[str]]:
    """Also returns the names of the file's sweeps."""
    sections = dict(file.fields(""))
    sweeps = sections.pop("sweeps", Node(None, file.place))
    tree = merged(tree, Node(sections, file.place))
    names: list[str] = []
    for typed, sweep in sweeps.fields("sweeps").items():
        if typed.lower() in map(str.lower, names):
            sweep.refuse(f"sweeps.{typed}", "repeated, but for its letter case; rename one")
        name = _as_known(typed, tree)
        names.append(name)
        tree = assigned(tree, "sweeps", Node({name: sweep}, sweep.place))
    return tree, names


def _with_options(tree: Node, options: Sequence[Option]) -> Node:
    if own := tree.find("preset"):
        tree = with_preset(tree, own)
    for earlier, later in itertools.combinations(options, 2):
        is_replaced = earlier.key == later.key and not isinstance(later.node.value, dict)
        if is_replaced and earlier.node.plain() != later.node.plain():
            raise InputError(f"{earlier.typed} and {later.typed} disagree; give only one")
    for option in options:
        if option.key == "preset":
            tree = changed(tree, preset_over_defaults(option.node, tree))
    for option in options:
        parts = key_parts(option.key)
        if parts[0] == "sweeps" and len(parts) > 1:
            parts[1] = _as_known(parts[1], tree)
        tree = assigned(tree, ".".join(parts), option.node)
    return tree


def _as_known(name: str, tree: Node) -> str:
    return {known.lower(): known for known in tree.fields_at("sweeps")}.get(name.lower(), name)
