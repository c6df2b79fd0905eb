"""The two axes of a sweep: its points, and its methods, each once for every one of its `lines`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, NoReturn

from simband.config.changes import (
    Changes,
    changed,
    covers,
    default_tree,
    preset_named,
    single_settings,
    with_preset,
)
from simband.config.plugins import method_name
from simband.config.setup import (
    TABLE_KEYS,
    defaults_of,
    read_arguments,
    read_wavelength,
    rule_for,
)
from simband.config.tree import Node, assigned, key_parts, optional_fields, optional_items
from simband.config.values import (
    as_typed,
    bracketed,
    check_units_agree,
    is_none,
    other_unit,
    read_flag,
    read_value,
)
from simband.errors import SettingError, warn
from simband.settings import Choice, Number
from simband.store.heading import Series

_WITHOUT_RULES = ("preset", *(f"system.{name}" for name in TABLE_KEYS))
_KEYS = ("method", "model", "name", "label", "set", "train_at", "retrain", "trained", "drawn")


@dataclass(frozen=True)
class SweepPoint:
    value: float | str  # a number is in its key's base unit
    text: str  # as it was typed
    changes: Changes


def read_changes(typed: dict[str, Node], tree: Node) -> Changes:
    """A `preset` here stands for its keys, which win over the file's as all such changes do."""
    for key, value in typed.items():
        if key_parts(key)[0] == "sweeps":
            value.refuse(key, "a sweep cannot change sweeps; name a key of another section")
    changes = tuple(change for change in typed.items() if change[0] != "preset")
    if name := typed.get("preset"):
        changes = (("preset", name), *preset_named(tree, name).fields("").items(), *changes)
    if changes:
        read_arguments(changed(tree, changes))
    return changes


def preset_over_defaults(name: Node, tree: Node) -> Changes:
    """A preset from `--set` or `vary`. It wins over the keys that are still at their defaults.

    Those are the values that the keys would have if the file did not list them.
    """
    typed = read_arguments(tree)
    bare = changed(default_tree(), (("presets", tree.fields("")["presets"]),))
    own = tree.find("preset")
    untouched = read_arguments(with_preset(bare, own) if own else bare)
    changes = [("preset", name)]
    for section, keys in preset_named(tree, name).fields("").items():
        defaults = defaults_of(section) | untouched[section]
        for key, node in keys.fields(section).items():
            earlier = tree.find(f"{section}.{key}")
            is_listed = earlier and not earlier.place.is_option and key in typed[section]
            if is_listed and typed[section][key] == defaults[key]:
                changes.append((f"{section}.{key}", node))
    return tuple(changes)


def varied_keys(entries: dict[str, Node], key: str) -> tuple[str, ...]:
    return tuple(item.text(f"{key}.vary") for item in optional_items(entries, "vary", key))


def read_points(node: Node, key: str, tree: Node) -> tuple[SweepPoint, ...]:
    entries = node.fields(key)
    vary = varied_keys(entries, key)
    values = optional_items(entries, "values", key)
    cases = optional_fields(entries, "cases", key)
    if not (vary or values or cases):  # the methods are compared at a single point
        return (SweepPoint("", "", ()),)
    if bool(vary) != bool(values) or bool(vary) == bool(cases):
        node.refuse(key, "needs either 'vary' and 'values' (as system.layers, [1, 2]) or 'cases'")
    if cases:
        numbers = [point_value(Node(name, node.place), "", tree) for name in cases]
        are_numbers = len({each for each in numbers if isinstance(each, float)}) == len(cases)
        sets = [read_changes(cases[name].fields(f"{key}.cases.{name}"), tree) for name in cases]
        return tuple(map(SweepPoint, numbers if are_numbers else cases, cases, sets))
    _check_brackets(entries["values"], f"{key}.values")
    if isinstance(rule := rule_for(vary[0]), Number):
        check_units_agree(values, f"{key}.values", rule)
    # So that a mistyped key is blamed on its own line, and not on that of its first value.
    for varied, item in zip(vary, entries["vary"].items(key), strict=True):
        if rule_for(varied) is None and varied not in _WITHOUT_RULES:
            read_arguments(assigned(tree, varied, Node(None, item.place)))
    points: dict[float | str, SweepPoint] = {}
    for value in values:
        changes = read_changes(dict.fromkeys(vary, value), tree)
        if vary == ("preset",):
            changes = preset_over_defaults(value, tree)
        point = SweepPoint(point_value(value, vary[0], tree), as_text(value), changes)
        if points.setdefault(point.value, point) is not point:
            fix = "name each under 'cases'" if value.given else "keep only one"
            value.refuse(f"{key}.values", f"{point.value} is repeated; {fix}")
    return tuple(points.values())


def _check_brackets(node: Node, key: str) -> None:
    if isinstance(node.value, str) and "," in node.value:
        field = key.rpartition(".")[2]
        node.refuse(key, f"a list needs brackets; write {field}: {bracketed(node.value)}")


def point_value(node: Node, key: str, tree: Node) -> float | str:
    """A number, if it is one. Without a `key`, the node is the name of a case."""
    rule = rule_for(key)
    if isinstance(rule, Number | Choice) and isinstance(node.value, str) and not is_none(node):
        return read_value(node, key, rule, read_wavelength(tree))
    has_no_rule = not key or key.startswith(("solver.options.", "evaluation.options."))
    if has_no_rule and (quantity := as_typed(node)) and not quantity[1]:
        return quantity[0]
    return as_text(node)


def as_text(node: Node) -> str:
    if isinstance(node.value, list):
        return ", ".join(map(as_text, node.value))
    if isinstance(node.value, dict):
        return " ".join(map(as_text, node.value.values()))
    return "none" if is_none(node) else str(node.value)


@dataclass(frozen=True)
class SweepMethod:
    name: str
    curve: Series
    node: Node  # where it is written
    method: Node | None  # a model can name it
    model: Node | None
    label: str = ""  # if it is not the method's own
    changes: Changes = ()
    train_at: Changes = ()  # for training only
    trained: bool = True
    retrain: bool = True
    line_label: str = ""
    line_keys: tuple[str, ...] = ()  # those of its `changes` that come from `lines`

    @property
    def model_path(self) -> Path | None:
        return self.model.place.path_to(self.model.text("model")) if self.model else None

    def refuse(self, key: str, problem: str) -> NoReturn:
        self.node.refuse(key, problem)

    def label_for(self, method_label: str) -> str:
        return ", ".join(filter(None, [self.label or method_label, self.line_label]))


def read_methods(node: Node, key: str, retrain: bool, tree: Node) -> list[SweepMethod]:
    if isinstance(node.value, str) and ":" not in node.value:  # a path may hold a comma
        _check_brackets(node, key)
    methods: dict[str, SweepMethod] = {}
    for item in node.items(key):
        entries = item.fields(key, _KEYS) if isinstance(item.value, dict) else {"method": item}
        name = _name_of(item, entries, key)
        label = entries["label"].text(f"{key}.label") if "label" in entries else ""
        if "name" in entries:
            name = entries["name"].text(f"{key}.name")
        elif name in methods and label:
            name = label
        if name.lower() in map(str.lower, methods):
            item.refuse(key, f"'{name}' is repeated; give each a 'name' of its own")
        methods[name] = SweepMethod(
            name=name,
            curve=Series(name, drawn=read_flag(entries, "drawn", key)),
            node=entries.get("method", item),
            method=entries.get("method"),
            model=entries.get("model"),
            label=label or (name if "name" in entries else ""),
            changes=read_changes(optional_fields(entries, "set", key), tree),
            train_at=read_changes(optional_fields(entries, "train_at", key), tree),
            trained=read_flag(entries, "trained", key),
            retrain=read_flag(entries, "retrain", key, retrain),
        )
    return list(methods.values())


def _name_of(item: Node, entries: dict[str, Node], key: str) -> str:
    if "method" not in entries:
        if "model" not in entries:
            item.refuse(key, "an item has no 'method'; add one, as 'method: mbdu'")
        return item.place.path_to(entries["model"].text(f"{key}.model")).stem
    if entries["method"].given:
        return entries["method"].text(key)
    try:
        return method_name(entries["method"].text(key))
    except SettingError as error:
        item.refuse(key, error.problem)


def along_lines(rows: list[SweepMethod], node: Node, key: str, tree: Node) -> list[SweepMethod]:
    """Each method once for each value."""
    points = read_points(node, key, tree)
    vary = varied_keys(node.fields(key), key)
    rule = rule_for(vary[0])
    lines = []
    for row in rows:
        own = [name for name, _ in single_settings(row.changes)]
        if all(any(covers(name, each) for name in own) for each in vary):
            lines.append(row)  # a baseline that the lines would not change
            continue
        for line, point in enumerate(points):
            is_bare = point.text[-1:].isdigit() and "/" not in point.text  # λ/4 has its unit
            unit = rule.unit if isinstance(rule, Number) and is_bare else ""
            lines.append(
                replace(
                    row,
                    name=f"{row.name}, {key_parts(vary[0])[-1]}={point.text}",
                    curve=row.curve._replace(line=line),
                    changes=point.changes + row.changes,
                    line_label=f"{key_in_words(vary[0])} = {point.text} {unit}".strip(),
                    line_keys=tuple(name for name, _ in point.changes),
                )
            )
    return lines


def key_in_words(key: str) -> str:
    words = key_parts(key)[-1].removesuffix("_db").replace("_", " ")
    words = "outer iterations" if words == "outer" else words
    return words.replace("rician", "Rician").replace("csi", "CSI")


class Axis(NamedTuple):
    label: str
    unit: str = ""
    shown: tuple[float, ...] = ()


def read_axis(entries: dict[str, Node], key: str, points: Sequence[SweepPoint]) -> Axis:
    if counts_atoms(entries):
        return Axis("Atoms in a layer")
    node = entries.get("axis")
    label = node.text(f"{key}.axis").strip() if node and node.value else ""
    axis = _axis_of_values(entries, key, points)
    return axis._replace(label=label or axis.label)


def counts_atoms(entries: dict[str, Node]) -> bool:
    return "axis" in entries and entries["axis"].value == "atoms"


def at_atom_counts(
    points: Sequence[SweepPoint], methods: Sequence[SweepMethod], node: Node, key: str, tree: Node
) -> tuple[SweepPoint, ...]:
    """For `axis: atoms`: each point's value is the number of atoms in a layer."""

    def atoms(changes: Changes) -> int:
        system = read_arguments(changed(tree, changes))["system"]
        return int(system["rows"] * system["columns"])

    counted = []
    for point in points:
        count, *others = {atoms(point.changes + method.changes) for method in methods}
        if others:
            node.refuse(key, "the methods or lines differ in their atoms; write another label")
        counted.append(replace(point, value=float(count), text=str(count)))
    if len({point.value for point in counted}) < len(counted):
        node.refuse(key, "some points have equally many atoms; write another label")
    return tuple(counted)


def _axis_of_values(entries: dict[str, Node], key: str, points: Sequence[SweepPoint]) -> Axis:
    vary = varied_keys(entries, key)
    words = " and ".join(dict.fromkeys(map(key_in_words, vary)))
    words = words[:1].upper() + words[1:]
    rule = rule_for(vary[0]) if vary else None
    if not (isinstance(rule, Number) and rule.unit):
        return Axis(words)
    typed = list(filter(None, map(as_typed, optional_items(entries, "values", key))))
    units = {unit for number, unit in typed if unit or number}  # 0 needs none
    shared = units.pop() if len(units) == 1 else ""
    unit = shared or rule.unit
    if (axis := entries.get("axis")) and (named := other_unit(str(axis.value), unit, rule)):
        warn(
            f"{axis.place}: {key}.axis: says {named}, but the values are in {unit}; "
            f"write each with its unit, as '10 {named}', or change the axis"
        )
    if any(isinstance(point.value, str) for point in points):
        # All are then shown as they were typed, so only bare numbers need the unit.
        has_units = any(re.search(r"\d ?[^\d\s.,eE+-]", point.text) for point in points)
        return Axis(words) if has_units else Axis(f"{words} ({rule.unit})", rule.unit)
    return Axis(f"{words} ({unit})", rule.unit, tuple(number for number, _ in typed if shared))
