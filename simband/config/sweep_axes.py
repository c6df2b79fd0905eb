"""The two axes of a sweep: its points, and its methods, each once for every one of its `lines`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from simband.config.changes import Changes, covers, single_settings
from simband.config.plugins import method_name
from simband.config.sections import (
    TABLE_KEYS,
    checked_changes,
    read_arguments,
    read_changes,
    rule_for,
    varied_preset,
)
from simband.config.tree import Node, assigned, key_parts, optional_items
from simband.config.values import (
    as_typed,
    bracketed,
    check_units_agree,
    is_none,
    read_flag,
    read_value,
)
from simband.errors import SettingError
from simband.files.results.sweep_file import Series
from simband.settings import Choice, Number

_KEYS = ("method", "model", "name", "label", "set", "train_at", "retrain", "trained", "drawn")


@dataclass(frozen=True)
class SweepPoint:
    value: float | str  # a number is in its key's base unit
    text: str  # as it was typed
    changes: Changes


def read_points(
    node: Node, key: str, vary: Sequence[str], tree: Node, wavelength: float
) -> tuple[SweepPoint, ...]:
    entries = node.fields(key)
    values = optional_items(entries, "values", key)
    cases = entries["cases"].fields(f"{key}.cases") if "cases" in entries else {}
    if bool(vary) != bool(values) or bool(vary) == bool(cases):
        node.refuse(key, "needs either 'vary' and 'values' (as system.layers, [1, 2]) or 'cases'")
    if cases:
        numbers = [point_value(Node(name, node.place), "", wavelength) for name in cases]
        are_numbers = len({each for each in numbers if isinstance(each, float)}) == len(cases)
        return tuple(
            SweepPoint(
                number if are_numbers else name,
                name,
                read_changes(cases[name], f"{key}.cases.{name}", tree),
            )
            for name, number in zip(cases, numbers, strict=True)
        )
    if isinstance(typed := entries["values"].value, str) and "," in typed:
        values[0].refuse(
            f"{key}.values", f"a list needs brackets; write values: {bracketed(typed)}"
        )
    if isinstance(rule := rule_for(vary[0]), Number):
        check_units_agree(values, f"{key}.values", rule)
    for varied, item in zip(vary, entries["vary"].items(key), strict=True):
        _check_known(varied, item, tree)
    points: dict[float | str, SweepPoint] = {}
    for value in values:
        changes = checked_changes(dict.fromkeys(vary, value), tree)
        if list(vary) == ["preset"]:
            changes = varied_preset(value, tree)
        point = SweepPoint(point_value(value, vary[0], wavelength), as_text(value), changes)
        if points.setdefault(point.value, point) is not point:
            fix = "name each under 'cases'" if value.given else "keep only one"
            value.refuse(f"{key}.values", f"{point.value} is repeated; {fix}")
    return tuple(points.values())


def _check_known(varied: str, node: Node, tree: Node) -> None:
    """So that a mistyped key is blamed on its own line, and not on that of its first value."""
    without_rules = "preset", *(f"system.{name}" for name in TABLE_KEYS)
    if rule_for(varied) is None and varied not in without_rules:
        read_arguments(assigned(tree, varied, Node(None, node.place)))


def point_value(node: Node, key: str, wavelength: float) -> float | str:
    """A number, if it is one. Without a `key`, the node is the name of a case."""
    rule = rule_for(key)
    if isinstance(rule, Number | Choice) and isinstance(node.value, str) and not is_none(node):
        return read_value(node, key, rule, wavelength)  # type: ignore[no-any-return]
    has_no_rule = not key or key.startswith("solver.options.")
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

    def label_for(self, method_label: str) -> str:
        return ", ".join(filter(None, [self.label or method_label, self.line_label]))


def read_methods(node: Node, key: str, retrain: bool, tree: Node) -> list[SweepMethod]:
    if isinstance(node.value, str) and "," in node.value and ":" not in node.value:
        node.refuse(key, f"a list needs brackets; write methods: {bracketed(node.value)}")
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
        flags = {"trained": True, "retrain": retrain, "drawn": True}
        flags |= {
            flag: read_flag(entries[flag], f"{key}.{flag}") for flag in flags.keys() & entries
        }
        methods[name] = SweepMethod(
            name=name,
            curve=Series(name, drawn=flags["drawn"]),
            node=entries.get("method", item),
            method=entries.get("method"),
            model=entries.get("model"),
            label=label or (name if "name" in entries or "method" not in entries else ""),
            changes=read_changes(entries.get("set"), f"{key}.set", tree),
            train_at=read_changes(entries.get("train_at"), f"{key}.train_at", tree),
            trained=flags["trained"],
            retrain=flags["retrain"],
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


def along_lines(
    methods: Sequence[SweepMethod],
    node: Node,
    key: str,
    varied: Sequence[str],
    tree: Node,
    wavelength: float,
) -> list[SweepMethod]:
    """Each method once for each value."""
    entries = node.fields(key, ("vary", "values"))
    vary = [item.text(f"{key}.vary") for item in optional_items(entries, "vary", key)]
    if not (vary and optional_items(entries, "values", key)):
        node.refuse(key, "needs 'vary' and 'values', as {vary: system.layers, values: [1, 2]}")
    for twice in set(vary).intersection(varied):
        node.refuse(key, f"the sweep varies {twice} already; name another key")
    points = read_points(node, key, vary, tree, wavelength)
    what = key_parts(vary[0])[-1]
    rule = rule_for(vary[0])
    rows = []
    for method in methods:
        own = [name for name, _ in single_settings(method.changes)]
        if all(any(covers(name, each) for name in own) for each in vary):
            rows.append(method)  # a baseline that the lines would not change
            continue
        for line, point in enumerate(points):
            text = point.text
            unit = rule.unit if isinstance(rule, Number) and text[-1].isdigit() else ""
            unit = "" if "/" in text else unit  # a fraction such as λ/4 has it already
            rows.append(
                replace(
                    method,
                    name=f"{method.name}, {what}={text}",
                    curve=method.curve._replace(line=line),
                    changes=point.changes + method.changes,
                    line_label=f"{key_in_words(vary[0])} = {text} {unit}".strip(),
                    line_keys=tuple(name for name, _ in point.changes),
                )
            )
    return rows


def key_in_words(key: str) -> str:
    words = key_parts(key)[-1].removesuffix("_db").replace("_", " ")
    words = "outer iterations" if words == "outer" else words
    return words.replace("rician", "Rician").replace("csi", "CSI")
