"""A sweep as data, with its methods."""

import re
from dataclasses import dataclass

from simband.config.changes import Changes, read_changes
from simband.config.claims import read_claim
from simband.config.methods import method_name
from simband.config.points import SweepPoint, read_points
from simband.config.sections import rule_for
from simband.config.tree import Node, key_parts, optional_items
from simband.config.values import as_typed, read_flag, read_value, same_unit, units_named
from simband.errors import SettingError, warn
from simband.files.claim import Claim
from simband.files.sweep_file import PLOTS
from simband.settings import Number

MAX_CELLS = 10_000  # methods × points
_KEYS = (
    *("vary", "values", "cases", "methods", "retrain", "set"),
    *("group", "title", "axis", "description", "plots", "claims"),
)
_METHOD_KEYS = ("method", "name", "label", "set", "retrain", "trained")
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # of Windows


@dataclass(frozen=True)
class SweepMethod:
    name: str
    method: Node
    label: str
    changes: Changes
    trained: bool
    retrain: bool


@dataclass(frozen=True)
class Sweep:
    name: str
    group: str
    title: str
    description: str
    vary: tuple[str, ...]
    axis: str
    unit: str
    shown: tuple[float, ...]  # the values in the unit that they were typed in, if they share one
    changes: Changes
    points: tuple[SweepPoint, ...]
    methods: tuple[SweepMethod, ...]
    plots: tuple[str, ...]
    claims: tuple[Claim, ...]


def read_sweep(name: str, node: Node, tree: Node, wavelength: float) -> Sweep:
    """Read a sweep, and check each of its changes against the rest of the configuration."""
    key = f"sweeps.{name}"
    if not re.fullmatch(r"\w[\w.+ -]{0,99}(?<![. ])", name) or _DEVICES.fullmatch(name):
        node.refuse(key, "the name becomes a file's name; use letters, digits, '_' and '-'")
    entries = node.fields(key, _KEYS)
    if "methods" not in entries:
        node.refuse(key, "has no methods; add some, as 'methods: [gd, mbdu]'")

    def text(field: str, default: str = "") -> str:
        given = entries.get(field)
        return given.text(f"{key}.{field}").strip() if given and given.value else default

    vary = tuple(item.text(f"{key}.vary") for item in optional_items(entries, "vary", key))
    retrain = "retrain" not in entries or read_flag(entries["retrain"], f"{key}.retrain")
    listed = optional_items(entries, "values", key)
    cases = entries["cases"].fields(f"{key}.cases") if "cases" in entries else {}
    if (len(listed) + len(cases)) * len(entries["methods"].items(f"{key}.methods")) > MAX_CELLS:
        node.refuse(key, f"has over {MAX_CELLS:,} methods × points; split it")
    points = read_points(node, key, vary, tree, wavelength)
    methods = _read_methods(entries["methods"], f"{key}.methods", retrain, tree)
    rule = rule_for(vary[0]) if vary else None
    unit = rule.unit if isinstance(rule, Number) else ""
    typed = [as_typed(item) or (0.0, "") for item in listed]
    typed_units = {typed_unit for _, typed_unit in typed}
    shown_unit = typed_units.pop() if len(typed_units) == 1 else ""
    if isinstance(rule, Number) and "axis" in entries:
        _doubt_axis(entries["axis"], f"{key}.axis", shown_unit or unit, rule)
    axis = key_parts(vary[0])[-1].removesuffix("_db").replace("_", " ").capitalize() if vary else ""
    plots = [
        read_value(item, f"{key}.plots", PLOTS) for item in optional_items(entries, "plots", key)
    ]
    names, values = [method.name for method in methods], [point.value for point in points]
    claims = (
        read_claim(item, f"{key}.claims", node, names, values, wavelength)
        for item in optional_items(entries, "claims", key)
    )
    return Sweep(
        name=name,
        group=text("group").lower(),
        title=text("title", name),
        description=text("description"),
        vary=vary,
        axis=text("axis", f"{axis} ({shown_unit or unit})" if unit else axis),
        unit=unit,
        shown=tuple(number for number, _ in typed if shown_unit),
        changes=read_changes(entries.get("set"), f"{key}.set", tree),
        points=points,
        methods=methods,
        plots=tuple(dict.fromkeys(plots or ["rate"])),
        claims=tuple(claim for claim in claims if claim),
    )


def _doubt_axis(node: Node, key: str, unit: str, rule: Number) -> None:
    named = units_named(str(node.value), rule)
    if named and not any(same_unit(each, unit, rule) for each in named):
        warn(
            f"{node.place}: {key}: says {named[0]}, but the values are in {unit}; "
            f"write each with its unit, as '10 {named[0]}', or change the axis"
        )


def _read_methods(node: Node, key: str, retrain: bool, tree: Node) -> tuple[SweepMethod, ...]:
    methods: dict[str, SweepMethod] = {}
    for item in node.items(key):
        entries = (
            item.fields(key, _METHOD_KEYS) if isinstance(item.value, dict) else {"method": item}
        )
        if "method" not in entries:
            item.refuse(key, "an item has no 'method'; add one, as 'method: mbdu'")
        try:
            name = method_name(entries["method"].text(key))
        except SettingError as error:
            item.refuse(key, error.problem)
        label = entries["label"].text(f"{key}.label") if "label" in entries else ""
        if "name" in entries:
            name = entries["name"].text(f"{key}.name")
        elif name in methods and label:
            name = label
        if name.lower() in map(str.lower, methods):
            item.refuse(key, f"'{name}' is repeated; give each a 'name' of its own")
        methods[name] = SweepMethod(
            name=name,
            method=entries["method"],
            label=label or (name if "name" in entries else ""),
            changes=read_changes(entries.get("set"), f"{key}.set", tree),
            trained=read_flag(entries["trained"], f"{key}.trained")
            if "trained" in entries
            else True,
            retrain=read_flag(entries["retrain"], f"{key}.retrain")
            if "retrain" in entries
            else retrain,
        )
    return tuple(methods.values())
