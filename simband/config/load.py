"""The whole configuration: the built-in sweeps, then the user's file, then `--set`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from simband.config import legacy
from simband.config.changes import (
    Changes,
    changed,
    default_tree,
    is_preset,
    preset_named,
    single_settings,
    with_preset,
)
from simband.config.plugins import Method
from simband.config.setup import Setup, measure_nodes, read_arguments, read_plugin, read_setup
from simband.config.sweep import Sweep, group_of, read_sweep
from simband.config.sweep_wording import adapted, keys_from_options
from simband.config.tree import Node, Place, assigned, key_parts, leaves, merged
from simband.config.yaml_reader import read_option, read_python, read_yaml
from simband.errors import warn
from simband.files.data_files import DataFiles
from simband.files.results.folder import select_names
from simband.solvers.solver import Solver

FILE_NAME = "experiments.yaml"
_WHOLE_LIST = 20  # keys at their defaults, which hardly anybody would type


class Option(NamedTuple):
    """A change from the command line."""

    typed: str
    key: str
    text: str

    @property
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
    data: DataFiles = field(default_factory=DataFiles)
    _sweeps: dict[str, Sweep] = field(default_factory=dict)

    def sweep(self, name: str) -> Sweep:
        """Each is read when it is first needed, since the built-in ones are many."""
        if name not in self._sweeps:
            self._sweeps[name] = self._with_true_wording(name)
        return self._sweeps[name]

    def _with_true_wording(self, name: str) -> Sweep:
        """A title, a description or a claim may have been written for other settings."""
        sweep = read_sweep(name, self.tree)
        ours = _built_in_tree()
        if name in ours.fields_at("sweeps") and (self.tree.place != ours.place or self.options):
            original = read_sweep(name, ours)
            written = self.tree.fields_at("sweeps")[name].fields("sweeps").values()
            sources = {node.place.source for node in written}
            if sweep.title == original.title or built_in().place.source in sources:
                return adapted(sweep, self.tree, original, ours)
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
    def typed_settings(self) -> list[tuple[str, Node]]:
        """Each value that the user chose outside the sweeps, by its dotted key."""
        sections = self.tree.fields("")
        typed = [
            (key, node)
            for name in sorted(sections.keys() - {"sweeps", "presets"})
            for key, node in leaves(name, sections[name])
            if not is_preset(self.tree, key, node)
        ]
        # The file from `simband init` lists every key at its default, which nobody chose.
        ours = {key: node.plain() for key, node in leaves("", built_in())}
        listed = {
            key
            for key, node in typed
            if key in ours and node.plain() == ours[key] and not node.place.is_option
        }
        return [each for each in typed if len(listed) < _WHOLE_LIST or each[0] not in listed]

    def setup_with(self, changes: Changes) -> Setup:
        chosen = {
            key.removeprefix("training.")
            for key, node in [*self.typed_settings, *single_settings(changes)]
            if key.startswith("training.") and not is_preset(self.tree, key, node)
        }
        return read_setup(changed(self.tree, changes), self.data, chosen)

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
    path = None if isinstance(source, Mapping) else source or _file_here()
    if path is not None:
        tree, in_file = _with_file(tree, read_yaml(path))
    elif source is not None:
        tree, in_file = _with_file(tree, read_python(source, Place("the configuration")))
    tree = _with_options(tree, options)
    read_arguments(tree)
    measure_nodes(tree)

    nodes = tree.fields_at("sweeps")
    ours = built_in().fields_at("sweeps")
    own = {*in_file, *nodes.keys() - ours.keys()} - legacy.copied_sweeps(in_file, nodes, ours)
    own_sweeps = tuple(name for name in nodes if name in own)
    config = Config(tree, own_sweeps, tuple(in_file), options, path)
    for name, node in nodes.items():
        if node is not ours.get(name):  # a fault in what the user wrote is reported at once
            config.sweep(name)
    return config


def _file_here() -> Path | None:
    if Path(FILE_NAME).exists():
        return Path(FILE_NAME)
    for near in "experiments.yml", f"{FILE_NAME}.txt":
        if Path(near).exists():
            warn(f"{near} is not read; rename it to {FILE_NAME}, or use --config {near}")
    return None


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
        if legacy.takes_the_name(name, sweep, tree.fields_at("sweeps").get(name)):
            others = {key: each for key, each in tree.fields_at("sweeps").items() if key != name}
            tree = replace(tree, value={**tree.fields(""), "sweeps": Node(others, sweep.place)})
            name = typed
        names.append(name)
        tree = assigned(tree, "sweeps", Node({name: sweep}, sweep.place))
    return tree, names


def _with_options(tree: Node, options: Sequence[Option]) -> Node:
    presets = [option.node for option in options if option.key == "preset"]
    if preset := presets[-1] if presets else tree.find("preset"):
        tree = with_preset(tree, preset)
        _warn_if_undone(tree, preset)
    for option in options:
        parts = key_parts(option.key)
        if parts[0] == "sweeps" and len(parts) > 1:
            parts[1] = _as_known(parts[1], tree)
        tree = assigned(tree, ".".join(parts), option.node)
    return tree


def _warn_if_undone(tree: Node, name: Node) -> None:
    """The file from `simband init` lists every key, and so would leave nothing of a preset."""
    keys = preset_named(tree, name).fields_at("system")
    if keys and not any(tree.find(f"system.{key}") is node for key, node in keys.items()):
        warn(
            f"{name.place}: the file's own keys win over all of the preset's; remove those that "
            f"you did not change, or start from 'simband init --preset {name.value}'"
        )


def _as_known(name: str, tree: Node) -> str:
    return {known.lower(): known for known in tree.fields_at("sweeps")}.get(name.lower(), name)
