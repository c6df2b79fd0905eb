"""The whole configuration: the built-in sweeps, then the user's file, then `--set`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from simband.config.changes import Changes, changed
from simband.config.methods import Method, find_method
from simband.config.presets import default_tree, preset_named, with_preset
from simband.config.sections import blame, read_arguments, read_setup, read_wavelength
from simband.config.setup import Setup
from simband.config.sweep.definition import Sweep, group_of, read_sweep
from simband.config.sweep.inherited import adapted, keys_from_options
from simband.config.tree import Node, Place, assigned, key_parts, merged
from simband.config.yaml_reader import read_option, read_yaml
from simband.errors import SettingError, warn
from simband.files.data_files import DataFiles
from simband.files.results.folder import select_names
from simband.goals import goal_for
from simband.precoding import precoding_for
from simband.solvers.solver import Solver
from simband.system import System

FILE_NAME = "experiments.yaml"
# A file with all three is a copy of ours, so the built-in sweeps in it are not the user's choice.
_PAPERS_SWEEPS = {"T_vs_rate", "I_vs_rate", "subcarriers_vs_rate"}
# Users may have given a later built-in name to a sweep of their own, which then stays theirs.
_FIRST_SWEEPS = {
    *_PAPERS_SWEEPS,
    *("all_methods", "transfer", "budget_vs_rate", "users_vs_rate", "layers_vs_rate"),
    *(f"{name}_vs_rate" for name in ("atoms", "power", "bits", "pitch", "coupling", "bands")),
}


class Option(NamedTuple):
    """A change from the command line."""

    typed: str
    key: str
    text: str


@dataclass(frozen=True)
class Config:
    """Reading it opens no data file and runs no code. Asking for a setup or a method does."""

    tree: Node
    own_sweeps: tuple[str, ...]  # those that the user wrote
    in_file: tuple[str, ...]  # those, and any others that the user's file names
    folder: Path  # where a method's file is looked for
    options: Sequence[Option]
    path: Path | None
    data: DataFiles = field(default_factory=DataFiles)
    _methods: dict[tuple[str, Path], Method] = field(default_factory=dict)
    _sweeps: dict[str, Sweep] = field(default_factory=dict)

    def sweep(self, name: str) -> Sweep:
        """Each is read when it is first needed, since the built-in ones are many."""
        if name not in self._sweeps:
            self._sweeps[name] = self._with_true_wording(_read_sweep(name, self.tree))
        return self._sweeps[name]

    def _with_true_wording(self, sweep: Sweep) -> Sweep:
        """A title, a description or a claim may have been written for other settings."""
        ours = _built_in_tree()
        if sweep.name in _sweep_nodes(ours) and (self.path or self.options):
            original = _read_sweep(sweep.name, ours)
            written = _sweep_nodes(self.tree)[sweep.name].fields("sweeps").values()
            if sweep.title == original.title or any(map(_is_built_in, written)):
                return adapted(sweep, self.tree, original, ours)
        keys = keys_from_options(sweep.name, [option.key for option in self.options])
        has_wording = sweep.description or sweep.title != sweep.name
        return replace(sweep, modified=tuple(keys)) if has_wording else sweep

    @property
    def sweeps(self) -> dict[str, Sweep]:
        return {name: self.sweep(name) for name in _sweep_nodes(self.tree)}

    @cached_property
    def setup(self) -> Setup:
        return self.setup_with(())

    def setup_with(self, changes: Changes) -> Setup:
        return read_setup(changed(self.tree, changes), self.data)

    def check_precoding(self, system: System, solver: Solver, changes: Changes = ()) -> None:
        try:
            precoding_for(system, solver.precoding, goal_for(system, solver.search_settings.goal))
        except SettingError as error:
            blame(changed(self.tree, changes), error)

    def method(self, name: str, folder: Path) -> Method:
        if (name, folder) not in self._methods:
            self._methods[name, folder] = find_method(name, folder)
        return self._methods[name, folder]

    def is_from_command_line(self, key: str) -> bool:
        node = self.tree.find(key)
        return node is not None and node.place.line is None

    def select(self, names: Sequence[str]) -> list[Sweep]:
        """Sweeps by name or group, in any letter case. By default the user's, or the paper's."""
        groups = {name: group_of(node) for name, node in _sweep_nodes(self.tree).items()}
        chosen = select_names(names or self.own_sweeps or ["paper"], groups, "no sweep is called")
        return [self.sweep(name) for name in chosen]


def packaged_file() -> Path:
    """A wheel holds the file inside the package. In a checkout it lies beside it."""
    package = Path(__file__).parents[1]
    return (package if (package / FILE_NAME).exists() else package.parent) / FILE_NAME


@cache
def built_in_sections() -> dict[str, Node]:
    return read_yaml(packaged_file()).fields("")


def _built_in_tree() -> Node:
    sweeps = built_in_sections()["sweeps"]
    tree = assigned(default_tree(), "sweeps", Node(dict(sweeps.fields("")), sweeps.place))
    return assigned(tree, "presets", built_in_sections()["presets"])


def _is_built_in(node: Node) -> bool:
    return node.place.source == built_in_sections()["sweeps"].place.source


def _read_sweep(name: str, tree: Node) -> Sweep:
    wavelength = read_wavelength(tree.fields("")["system"])
    return read_sweep(name, _sweep_nodes(tree)[name], tree, wavelength)


def load_config(path: Path | None = None, options: Sequence[Option] = ()) -> Config:
    built_in = built_in_sections()["sweeps"]
    tree = _built_in_tree()
    if path is None and Path(FILE_NAME).exists():
        path = Path(FILE_NAME)
    for near in ("experiments.yml", f"{FILE_NAME}.txt") if path is None else ():
        if Path(near).exists():
            warn(f"{near} is not read; rename it to {FILE_NAME}, or use --config {near}")
    in_file: list[str] = []
    if path is not None:
        file = read_yaml(path)
        sections = dict(file.fields(""))
        sweeps = sections.pop("sweeps", None)
        tree = merged(tree, Node(sections, file.place))
        seen: set[str] = set()
        for name, sweep in sweeps.fields("sweeps").items() if sweeps else ():
            if name.lower() in seen:
                sweep.refuse(f"sweeps.{name}", "repeated, but for its letter case; rename one")
            seen.add(name.lower())
            if _takes_the_name(known := _as_known(name, tree), sweep, built_in):
                del _sweep_nodes(tree)[known]
                built_in = Node(
                    {n: s for n, s in built_in.fields("").items() if n != known}, built_in.place
                )
            in_file.append(_as_known(name, tree))
            tree = assigned(tree, "sweeps", Node({in_file[-1]: sweep}, sweep.place))
    chosen_presets = [
        read_option(text, Place(typed)) for typed, key, text in options if key == "preset"
    ]
    if preset := chosen_presets[-1] if chosen_presets else tree.find("preset"):
        _warn_if_undone(tree := with_preset(tree, preset), preset)
    for typed, key, text in options:
        parts = key_parts(key)
        if parts[0] == "sweeps" and len(parts) > 1:
            parts[1] = _as_known(parts[1], tree)
        tree = assigned(tree, ".".join(parts), read_option(text, Place(typed)))

    read_arguments(tree)
    nodes = _sweep_nodes(tree)
    own = [name for name in nodes if name in in_file or name not in built_in.fields("")]
    if _PAPERS_SWEEPS.issubset(in_file):  # a copy of ours, perhaps of an earlier version's
        own = [
            name
            for name in own
            if name not in built_in.fields("") and not _is_copy(name, nodes[name])
        ]
    config = Config(
        tree=tree,
        own_sweeps=tuple(own),
        in_file=tuple(in_file),
        folder=path.parent if path else Path(),
        options=options,
        path=path,
    )
    ours = built_in_sections()["sweeps"].fields("")
    for name, node in nodes.items():
        if node is not ours.get(name):  # a fault in what the user wrote is reported at once
            config.sweep(name)
    return config


def _warn_if_undone(tree: Node, name: Node) -> None:
    """The file from `simband init` lists every key, and so would leave nothing of a preset."""
    system = preset_named(tree, name).find("system")
    keys = system.fields("system") if system else {}
    if keys and not any(tree.find(f"system.{key}") is node for key, node in keys.items()):
        warn(
            f"{name.place}: the file's own keys win over all of the preset's; remove those that "
            f"you did not change, or start from 'simband init --preset {name.value}'"
        )


def _takes_the_name(name: str, sweep: Node, built_in: Node) -> bool:
    ours, keys = built_in.fields("").get(name), sweep.fields(f"sweeps.{name}").keys()
    is_whole = "methods" in keys and bool(keys & {"vary", "cases"})
    return bool(ours and name not in _FIRST_SWEEPS and is_whole and sweep.plain() != ours.plain())


def _is_copy(name: str, sweep: Node) -> bool:
    ours = built_in_sections()["sweeps"].fields("").get(name)
    return bool(ours and group_of(ours) == group_of(sweep))


def _sweep_nodes(tree: Node) -> dict[str, Node]:
    return tree.fields("")["sweeps"].fields("sweeps")


def _as_known(name: str, tree: Node) -> str:
    return next((known for known in _sweep_nodes(tree) if known.lower() == name.lower()), name)
