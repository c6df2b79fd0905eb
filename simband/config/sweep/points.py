"""The points of a sweep: the values of a key, or named cases."""

from collections.abc import Sequence
from dataclasses import dataclass

from simband.config.changes import Changes, checked_changes, read_changes
from simband.config.sections import TABLE_KEYS, read_arguments, rule_for
from simband.config.tree import Node, assigned, optional_items
from simband.config.values import as_typed, bracketed, check_units_agree, is_none, read_value
from simband.settings import Choice, Number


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
        point = SweepPoint(point_value(value, vary[0], wavelength), as_text(value), changes)
        if points.setdefault(point.value, point) is not point:
            value.refuse(f"{key}.values", f"{point.value} is repeated; keep only one")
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
