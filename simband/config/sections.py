"""From the tree to a `Setup`."""

import dataclasses
from typing import Any

from simband.circuit.band import Band
from simband.circuit.system import SPEED_OF_LIGHT, System
from simband.config.setup import Setup
from simband.config.tree import Node, Place, key_parts
from simband.config.values import is_none, read_value
from simband.errors import InputError, SettingError
from simband.files.data_files import DataFiles
from simband.files.stored_settings import SECTIONS
from simband.link.channels import SEED
from simband.settings import Rule, rules_of

_TOP_KEYS = ("seed", *SECTIONS, "sweeps")
_DEFAULT = Place("the defaults")


def default_tree() -> Node:
    """The default bands, so that one key of them can be changed."""
    bands = [
        Node({name: Node(str(value), _DEFAULT) for name, value in band.items()}, _DEFAULT)
        for band in System().described()["bands"]
    ]
    return Node({"system": Node({"bands": Node(bands, _DEFAULT)}, _DEFAULT)}, _DEFAULT)


def read_setup(tree: Node, data: DataFiles) -> Setup:
    """The settings, checked together, with the data that they name."""
    arguments = read_arguments(tree)
    try:
        coupling = arguments["system"].get("coupling")
        if coupling is not None:
            arguments["system"]["coupling"] = _read_coupling(coupling, arguments["system"], data)
        return Setup(
            seed=arguments["seed"],
            **{name: section(**arguments[name]) for name, section in SECTIONS.items()},
        )
    except SettingError as error:
        found = [node for key in (error.key, *error.related) if (node := tree.find(key))]
        # What the command line has just changed is the likeliest cause.
        blamed = min(found, key=lambda node: node.place.line is not None, default=tree)
        key = next((key for key in error.related if tree.find(key) is blamed), error.key)
        blamed.refuse(key, error.problem)


def read_arguments(tree: Node) -> dict[str, Any]:
    """Each section's values, checked one by one. Whether they fit together is not checked."""
    _check_placement(tree)
    top = tree.fields("", _TOP_KEYS)
    empty = Node(None, tree.place)
    arguments: dict[str, Any] = {
        name: _read_section(top.get(name, empty), name, section)
        for name, section in SECTIONS.items()
        if name != "system"
    }
    arguments["system"] = _read_system(top["system"])
    arguments["seed"] = read_value(top["seed"], "seed", SEED) if "seed" in top else 0
    return arguments


def read_wavelength(system: Node) -> float:
    """λ in metres, which lengths with a unit are converted by."""
    entries = system.fields("system")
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
    return rules_of(Band if rest[0] == "bands" else SECTIONS[section]).get(rest[-1])


def _check_placement(tree: Node) -> None:
    """A known key in the wrong section is most often a slip of the indentation."""
    homes = {name: key for key, section in SECTIONS.items() for name in rules_of(section)}
    homes |= {"bands": "system", "coupling": "system"}
    sections = {"": tree} | {key: node for key in SECTIONS if (node := tree.find(key))}
    for key, section in sections.items():
        known = rules_of(SECTIONS[key]) if key else _TOP_KEYS
        for name, node in section.fields(key).items():
            home = homes.get(name.rpartition(".")[2], key)
            if name not in known and home != key:
                right = name.rpartition(".")[2]
                mend = f"did you mean '{home}.{right}'?"
                if node.place.line:
                    mend += f" Outside a sweep, write '{right}:' indented under '{home}:'"
                node.refuse(f"{key}.{name}".lstrip("."), f"unknown key; {mend}")


def _read_section(
    node: Node, key: str, section: type, others: tuple[str, ...] = (), wavelength: float = 1.0
) -> dict[str, Any]:
    rules = rules_of(section)
    optional = {field.name for field in dataclasses.fields(section) if field.default is None}
    return {
        name: None
        if name in optional and is_none(entry)
        else read_value(entry, f"{key}.{name}", rules[name], wavelength)
        for name, entry in node.fields(key, [*rules, *others]).items()
        if name in rules
    }


def _read_system(node: Node) -> dict[str, Any]:
    entries = node.fields("system")
    bands = tuple(_read_band(band) for band in entries["bands"].items("system.bands"))
    values = _read_section(node, "system", System, ("bands", "coupling"), read_wavelength(node))
    coupling = entries.get("coupling")
    return {
        **values,
        "bands": bands,
        "coupling": None if not coupling or is_none(coupling) else coupling,
    }


def _read_band(node: Node) -> Band:
    values = _read_section(node, "system.bands", Band)
    for name, example in ("frequency", "3.5 GHz"), ("subcarrier_width", "120 kHz"):
        if name not in values:
            node.refuse("system.bands", f"a band has no {name}; add one, as '{name}: {example}'")
    try:
        return Band(**values)
    except SettingError as error:
        node.refuse(error.key, error.problem)


def _read_coupling(node: Node, system: dict[str, Any], data: DataFiles) -> Any:
    path = node.place.path_to(node.text("system.coupling"))
    atoms = system.get("rows", System.rows) * system.get("columns", System.columns)
    try:
        return data.coupling(path, atoms, system.get("antennas", System.antennas), system["bands"])
    except InputError as error:
        raise SettingError("system.coupling", getattr(error, "problem", str(error))) from None
