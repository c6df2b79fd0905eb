"""All the settings of one computation, and how they are read from the tree."""

import json
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, fields, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NoReturn

from simband.channel.samples import SEED
from simband.circuit.band import Band
from simband.circuit.cells import CELL_NAMES
from simband.circuit.geometry import SPEED_OF_LIGHT
from simband.config.changes import is_preset
from simband.config.data_files import DataFiles
from simband.config.plugins import (
    Kind,
    Method,
    OwnChoice,
    OwnGoal,
    OwnMeasure,
    OwnPrecoder,
    Plugin,
    method_name,
    running,
)
from simband.config.tree import Node, key_parts, optional_items
from simband.config.values import is_none, read_section, read_value
from simband.errors import InputError, SettingError
from simband.settings import (
    Options,
    Record,
    Rule,
    described,
    rules_of,
)
from simband.solvers.solver import Solver
from simband.store.schema import SECTIONS, TAKEN_NAMES
from simband.system import System
from simband.training.recipe import Evaluation, Training

_TOP_KEYS = ("preset", "seed", *SECTIONS, "sweeps", "presets")
TABLE_KEYS = ("bands", "coupling", "cell")  # those of the system that are more than one value
_MEASURES = "evaluation.measures"
_MEANT = {
    "system.atoms": "a layer has system.rows × system.columns atoms, so set those",
    "system.bandwidth": "set each band's subcarriers and subcarrier_width",
    **{
        f"system.{name}": f"each band has its own, so did you mean 'system.bands.0.{name}'? "
        f"'system.bands.{name}' sets all bands"
        for name in rules_of(Band)
    },
}


@dataclass(frozen=True)
class Setup:
    """A method with its settings. They hold only the names of the user's code, which is beside."""

    system: System = field(default_factory=System)
    solver: Solver = field(default_factory=Solver)  # only its settings and parameters count
    training: Training = field(default_factory=Training)
    evaluation: Evaluation = field(default_factory=Evaluation)
    seed: int = 0
    method: Method = field(default=Method("random"))
    choices: tuple[OwnChoice, ...] = ()  # the user's own goal and precoder
    measures: tuple[OwnMeasure, ...] = ()

    @property
    def plugins(self) -> list[Plugin]:
        return [self.method, *self.choices, *self.measures]

    @property
    def own_design_code(self) -> list[Plugin]:
        """The user's code that shapes a design, and may read `solver.options`."""
        return [plugin for plugin in (self.method, *self.choices) if plugin.is_own]

    def with_choices_of(self, asked: "Setup") -> "Setup":
        """A stored model's goal or precoder runs only if the configuration names it too."""
        settings = self.solver.search_settings
        named = (each for each in asked.choices if each.name == getattr(settings, each.key))
        return replace(self, choices=tuple(named))

    @property
    def has_own_code(self) -> bool:
        return any(plugin.is_own for plugin in self.plugins)

    @property
    def identities(self) -> list[str]:
        """They change whenever the user's code does."""
        return [plugin.identity for plugin in self.plugins]

    def running(self) -> AbstractContextManager[None]:
        return running(*self.plugins)

    def make_solver(self) -> Solver:
        """An instance of the method's class, which holds the user's own objects themselves."""
        settings = {each.name: getattr(self.solver, each.name) for each in fields(Solver)}
        with self.running():
            settings |= {choice.key: choice.load() for choice in self.choices}
            return self.method.made(self.method.load(), **settings)

    def with_solver(self, **changes: Any) -> "Setup":
        return replace(self, solver=replace(self.solver, **changes))

    def described(self) -> dict[str, Any]:
        """The resolved configuration as plain data, in the layout of `experiments.yaml`."""
        return {
            "seed": self.seed,
            "system": self.system.described(),
            "solver": described(self.solver.search_settings),
            "training": described(self.training),
            "evaluation": described(self.evaluation),
        }


def differences(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The dotted keys in which two described configurations differ, with their new values."""
    changed = {}
    for name, value in new.items():
        if isinstance(value, dict) and not prefix and name in SECTIONS:
            changed.update(differences(old.get(name, {}), value, f"{name}."))
        elif json.dumps(old.get(name), sort_keys=True) != json.dumps(value, sort_keys=True):
            changed[prefix + name] = value
    return changed


def read_setup(tree: Node, data: DataFiles) -> Setup:
    """The settings, checked together, with the data and the code that they name."""
    arguments = read_arguments(tree)
    choices: list[OwnChoice] = []
    for kind in OwnGoal, OwnPrecoder:
        key = f"solver.{kind.key}"
        if (node := tree.find(key)) and (node.given or ":" in str(node.value)):
            choices.append(read_plugin(kind, node, key, tree, data))
            arguments["solver"][kind.key] = choices[-1].name
    nodes = measure_nodes(tree).values()
    measures = tuple(read_plugin(OwnMeasure, node, _MEASURES, tree, data) for node in nodes)
    arguments["evaluation"]["measures"] = tuple(measure.name for measure in measures)
    try:
        _read_tables(arguments["system"], data)
        sections = {name: section(**arguments[name]) for name, section in SECTIONS.items()}
    except SettingError as error:
        blame(tree, error)
    sections["solver"] = Solver(search_settings=sections["solver"])
    return Setup(**sections, seed=arguments["seed"], choices=tuple(choices), measures=measures)


def read_plugin(kind: type[Kind], node: Node, key: str, tree: Node, data: DataFiles) -> Kind:
    """Its file lies beside the configuration that names it, or for an option also here."""
    name = node.text(key).strip()
    folders = [node.place.folder]
    if node.place.is_option:
        folders.insert(0 if kind is Method else 1, tree.place.folder)
    with_file = (folder for folder in folders if (folder / name.rpartition(":")[0]).is_file())
    folder = next(with_file, tree.place.folder if node.place.is_option else node.place.folder)
    try:
        if node.given:
            return data.once(kind.of, node)
        if kind is Method and ":" not in name:
            return kind(method_name(name))
        return data.once(kind.named, name, folder)
    except InputError as error:
        node.refuse(key, getattr(error, "problem", str(error)))


def measure_nodes(tree: Node) -> dict[str, Node]:
    """The user's measures, by the names that plots and claims use. No code is loaded."""
    nodes: dict[str, Node] = {}
    for node in optional_items(tree.fields_at("evaluation"), "measures", "evaluation"):
        name = node.text(_MEASURES).strip().rpartition(":")[2]
        if not name.isidentifier():
            fix = "write file.py:name, or use def"
            node.refuse(_MEASURES, f"'{name}' is no function's name; {fix}")
        if {name.lower(), name.lower().replace("_", "-")} & {*TAKEN_NAMES, *map(str.lower, nodes)}:
            node.refuse(_MEASURES, f"a result has something called '{name}' already; rename this")
        nodes[name] = node
    return nodes


def blame(tree: Node, error: SettingError) -> NoReturn:
    """Refuse with the place where one of the error's keys was written."""
    found = {key: node for key in (error.key, *error.related) if (node := tree.find(key))}
    # The command line is the likeliest cause, and then the user's file rather than a preset.
    typed = [node for key, node in found.items() if not is_preset(tree, key, node)]
    blamed = max(typed or found.values(), key=lambda node: node.place.is_option, default=tree)
    key = next((key for key in error.related if tree.find(key) is blamed), error.key)
    if key != error.key and error.key not in error.problem:
        blamed.refuse(key, f"{error.problem} ({error.key})")
    blamed.refuse(key, error.problem)


def read_arguments(tree: Node) -> dict[str, Any]:
    """Each section's values, checked one by one. Whether they fit together is not checked."""
    _check_sections(tree)
    top = tree.fields("", _TOP_KEYS)
    empty = Node(None, tree.place)
    arguments: dict[str, Any] = {
        name: read_section(top.get(name, empty), name, section)
        for name, section in SECTIONS.items()
        if name != "system"
    }
    arguments["system"] = _read_system(tree)
    arguments["seed"] = read_value(top["seed"], "seed", SEED) if "seed" in top else 0
    return arguments


@cache
def defaults_of(section: str) -> dict[str, Any]:
    settings = SECTIONS[section]()
    return {each.name: getattr(settings, each.name) for each in fields(settings)}


def read_wavelength(tree: Node) -> float:
    """λ in metres, which lengths with a unit are converted by."""
    entries = tree.fields_at("system")
    reference = entries.get("reference_frequency")
    if reference and not is_none(reference):
        rule = rules_of(System)["reference_frequency"]
        return SPEED_OF_LIGHT / read_value(reference, "system.reference_frequency", rule)
    bands = entries["bands"].items("system.bands")
    return SPEED_OF_LIGHT / min(_read_band(band).frequency for band in bands)


def rule_for(key: str) -> Rule | None:
    """The rule of a dotted key that holds a single value."""
    section, *rest = key_parts(key)
    if not rest or section not in SECTIONS:
        return SEED if key == "seed" else None
    rules = rules_of(Band if rest[0] == "bands" else SECTIONS[section])
    if isinstance(record := rules.get(rest[0]), Record) and len(rest) > 1:
        rules = rules_of(record.kind)
    elif isinstance(record, Options) and len(rest) > 1:
        return None
    return rules.get(rest[-1])


def _check_sections(tree: Node) -> None:
    """A known key in the wrong section is most often a slip of the indentation."""
    homes = {name: key for key, section in SECTIONS.items() for name in rules_of(section)}
    homes |= dict.fromkeys(TABLE_KEYS, "system")
    sections = {"": tree} | {key: node for key in SECTIONS if (node := tree.find(key))}
    for key, section in sections.items():
        known = rules_of(SECTIONS[key]) if key else _TOP_KEYS
        for name, node in section.fields(key).items():
            if meant := _MEANT.get(f"{key or 'system'}.{name}"):
                node.refuse(f"{key}.{name}".lstrip("."), f"unknown key; {meant}")
            home = homes.get(name.rpartition(".")[2], key)
            if name not in known and home != key:
                right = name.rpartition(".")[2]
                fix = f"did you mean '{home}.{right}'?"
                if node.place.line is not None:
                    fix += f" Outside a sweep, write '{right}:' indented under '{home}:'"
                node.refuse(f"{key}.{name}".lstrip("."), f"unknown key; {fix}")


def _read_system(tree: Node) -> dict[str, Any]:
    entries = tree.fields_at("system")
    bands = tuple(map(_read_band, entries["bands"].items("system.bands")))
    section = tree.fields("")["system"]
    values = read_section(section, "system", System, TABLE_KEYS, read_wavelength(tree))
    distance = entries.get("distance")
    if values.get("placement") and distance and is_preset(tree, "system.distance", distance):
        del values["distance"]  # the user's placement wins over the preset's users
    # A file's name stays a node until the file is needed.
    if (coupling := entries.get("coupling")) and not is_none(coupling):
        values["coupling"] = coupling
    if (cell := entries.get("cell")) and not is_none(cell):
        text = cell.text("system.cell").strip()
        is_named = text.lower().replace("_", "-") in CELL_NAMES.names
        is_file = not is_named and (re.search(r"[./\\]", text) or cell.place.path_to(text).exists())
        values["cell"] = cell if is_file else read_value(cell, "system.cell", CELL_NAMES)
    return {**values, "bands": bands}


@lru_cache(maxsize=256)  # most entries of a sweep share these nodes
def _read_band(node: Node) -> Band:
    values = read_section(node, "system.bands", Band)
    for name, example in ("frequency", "3.5 GHz"), ("subcarrier_width", "120 kHz"):
        if name not in values:
            node.refuse("system.bands", f"a band has no {name}; add one, as '{name}: {example}'")
    try:
        return Band(**values)
    except SettingError as error:
        node.refuse(error.key, error.problem)


def _read_tables(system: dict[str, Any], data: DataFiles) -> None:
    bands = system["bands"]
    antennas = system.get("antennas", System.antennas)
    atoms = system.get("rows", System.rows) * system.get("columns", System.columns)
    reference = system.get("reference_frequency") or min(band.frequency for band in bands)
    readers: dict[str, Callable[[Path], Any]] = {
        "coupling": lambda path: data.coupling(path, atoms, antennas, bands, reference),
        "cell": lambda path: data.cell(path, bands, reference),
    }
    for name, read in readers.items():
        if isinstance(node := system.get(name), Node):
            path = node.place.path_to(node.text(f"system.{name}"))
            try:
                system[name] = read(path)
            except InputError as error:
                node.refuse(f"system.{name}", getattr(error, "problem", str(error)))
