"""The whole configuration: the built-in sweeps, then the user's file, then `--set`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from simband.config.changes import Changes, changed
from simband.config.sections import default_tree, read_setup
from simband.config.setup import Setup
from simband.config.sweeps import Sweep, read_sweep
from simband.config.tree import Node, Place, assigned, key_parts, merged
from simband.config.yaml_reader import read_option, read_yaml
from simband.errors import SimbandWarning
from simband.files.results import select_names

FILE_NAME = "experiments.yaml"


@dataclass(frozen=True)
class Config:
    tree: Node
    setup: Setup
    sweeps: dict[str, Sweep]
    own_sweeps: tuple[str, ...]  # those that are not built in
    folder: Path  # where a method's file is looked for

    def setup_with(self, changes: Changes) -> Setup:
        return read_setup(changed(self.tree, changes))

    def select(self, names: Sequence[str]) -> list[Sweep]:
        """Sweeps by name or group, in any letter case. By default the user's, or the paper's."""
        groups = {name: sweep.group for name, sweep in self.sweeps.items()}
        chosen = select_names(names or self.own_sweeps or ["paper"], groups, "no sweep is called")
        return [self.sweeps[name] for name in chosen]


def packaged_file() -> Path:
    """A wheel holds the file inside the package. In a checkout it lies beside it."""
    package = Path(__file__).parents[1]
    return (package if (package / FILE_NAME).exists() else package.parent) / FILE_NAME


def load_config(path: Path | None = None, options: Sequence[tuple[str, str, str]] = ()) -> Config:
    """`options` are (the option as typed, its dotted key, its value)."""
    built_in = read_yaml(packaged_file()).find("sweeps") or Node({}, Place(FILE_NAME))
    tree = assigned(default_tree(), "sweeps", built_in)
    if path is None and Path(FILE_NAME).exists():
        path = Path(FILE_NAME)
    for near in ("experiments.yml", f"{FILE_NAME}.txt") if path is None else ():
        if Path(near).exists():
            message = f"{near} is not read; rename it to {FILE_NAME}, or use --config {near}"
            warnings.warn(message, SimbandWarning, stacklevel=2)
    if path is not None:
        own = read_yaml(path)
        sections = dict(own.fields(""))
        sweeps = sections.pop("sweeps", None)
        tree = merged(tree, Node(sections, own.place))
        seen: set[str] = set()
        for name, sweep in sweeps.fields("sweeps").items() if sweeps else ():
            if name.lower() in seen:
                sweep.refuse(f"sweeps.{name}", "repeated, but for its letter case; rename one")
            seen.add(name.lower())
            change = Node({_as_known(name, tree): sweep}, sweep.place)
            tree = assigned(tree, "sweeps", change)
    for typed, key, text in options:
        parts = key_parts(key)
        if parts[0] == "sweeps" and len(parts) > 1:
            parts[1] = _as_known(parts[1], tree)
        tree = assigned(tree, ".".join(parts), read_option(text, Place(typed)))

    setup = read_setup(tree)
    return Config(
        tree=tree,
        setup=setup,
        sweeps={
            name: read_sweep(name, node, tree, setup.system.wavelength)
            for name, node in _sweep_nodes(tree).items()
        },
        own_sweeps=tuple(name for name in _sweep_nodes(tree) if name not in built_in.fields("")),
        folder=path.parent if path else Path(),
    )


def _sweep_nodes(tree: Node) -> dict[str, Node]:
    return tree.fields("")["sweeps"].fields("sweeps")


def _as_known(name: str, tree: Node) -> str:
    return next((known for known in _sweep_nodes(tree) if known.lower() == name.lower()), name)
