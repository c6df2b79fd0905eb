"""A sweep as data: its points, its methods, and the claims that it tests."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from simband.errors import SettingError, suggestion
from simband.experiments.claim import Claim
from simband.experiments.config.sections import read_arguments, rule_for
from simband.experiments.config.tree import Node, assigned, key_parts
from simband.experiments.config.values import as_typed, is_none, read_flag, read_value
from simband.experiments.methods import method_name
from simband.settings import Choice, Number

Changes = tuple[tuple[str, Node], ...]
PLOTS = Choice(("rate", "evaluations", "time", "learning", "parameters"))
MAX_CELLS = 10_000  # methods × points
_KEYS = (
    *("vary", "values", "cases", "methods", "retrain", "set"),
    *("group", "title", "axis", "description", "plots", "claims"),
)
_METHOD_KEYS = ("method", "name", "label", "set", "retrain", "trained")
_CLAIM_KEYS = ("text", "method", "beats", "factor", "at", "against_at")
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # of Windows


@dataclass(frozen=True)
class SweepPoint:
    value: float | str
    changes: Changes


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


def changed(tree: Node, changes: Changes) -> Node:
    for key, value in changes:
        tree = assigned(tree, key, value)
    return tree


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

    vary = tuple(item.text(f"{key}.vary") for item in _items(entries, "vary", key))
    points = _read_points(node, key, vary, tree, wavelength)
    retrain = "retrain" not in entries or read_flag(entries["retrain"], f"{key}.retrain")
    methods = _read_methods(entries["methods"], f"{key}.methods", retrain, tree)
    if len(points) * len(methods) > MAX_CELLS:
        node.refuse(key, f"has over {MAX_CELLS:,} methods × points; split it")
    rule = rule_for(vary[0]) if vary else None
    unit = rule.unit if isinstance(rule, Number) else ""
    typed = [as_typed(item) or (0.0, "") for item in _items(entries, "values", key)]
    typed_units = {typed_unit for _, typed_unit in typed}
    shown_unit = typed_units.pop() if len(typed_units) == 1 else ""
    axis = key_parts(vary[0])[-1].removesuffix("_db").replace("_", " ").capitalize() if vary else ""
    plots = [read_value(item, f"{key}.plots", PLOTS) for item in _items(entries, "plots", key)]
    sweep = Sweep(
        name=name,
        group=text("group").lower(),
        title=text("title", name),
        description=text("description"),
        vary=vary,
        axis=text("axis", f"{axis} ({shown_unit or unit})" if unit else axis),
        unit=unit,
        shown=tuple(number for number, _ in typed if shown_unit),
        changes=_read_changes(entries.get("set"), f"{key}.set", tree),
        points=points,
        methods=methods,
        plots=tuple(dict.fromkeys(plots or ["rate"])),
        claims=(),
    )
    claims = (_read_claim(item, node, sweep, wavelength) for item in _items(entries, "claims", key))
    return replace(sweep, claims=tuple(claim for claim in claims if claim))


def _items(entries: dict[str, Node], field: str, key: str) -> list[Node]:
    given = entries.get(field)
    return given.items(f"{key}.{field}") if given and given.value else []


def _read_changes(node: Node | None, key: str, tree: Node) -> Changes:
    return _checked(tuple(node.fields(key).items()) if node else (), tree)


def _checked(changes: Changes, tree: Node) -> Changes:
    for key, value in changes:
        if key_parts(key)[0] == "sweeps":
            value.refuse(key, "a sweep cannot change sweeps; name a key of another section")
    if changes:
        read_arguments(changed(tree, changes))
    return changes


def _read_points(
    node: Node, key: str, vary: Sequence[str], tree: Node, wavelength: float
) -> tuple[SweepPoint, ...]:
    entries = node.fields(key)
    values = _items(entries, "values", key)
    cases = entries["cases"].fields(f"{key}.cases") if "cases" in entries else {}
    if bool(vary) != bool(values) or bool(vary) == bool(cases):
        node.refuse(key, "needs either 'vary' and 'values' (as system.layers, [1, 2]) or 'cases'")
    if cases:
        return tuple(
            SweepPoint(name, _read_changes(changes, f"{key}.cases.{name}", tree))
            for name, changes in cases.items()
        )
    points: dict[float | str, SweepPoint] = {}
    for value in values:
        for varied, item in zip(vary, entries["vary"].items(key), strict=True):
            _check_known(varied, item, tree)
        point = SweepPoint(
            _point_value(value, vary[0], wavelength),
            _checked(tuple((varied, value) for varied in vary), tree),
        )
        if points.setdefault(point.value, point) is not point:
            value.refuse(f"{key}.values", f"{point.value} is repeated; keep only one")
    return tuple(points.values())


def _check_known(varied: str, node: Node, tree: Node) -> None:
    """So that a mistyped key is blamed on its own line, and not on that of its first value."""
    if rule_for(varied) is None and varied not in ("system.bands", "system.coupling"):
        read_arguments(assigned(tree, varied, Node(None, node.place)))


def _point_value(node: Node, key: str, wavelength: float) -> float | str:
    rule = rule_for(key)
    if rule and isinstance(node.value, str) and not is_none(node):
        return read_value(node, key, rule, wavelength)  # type: ignore[no-any-return]
    return _as_text(node)


def _as_text(node: Node) -> str:
    if isinstance(node.value, list):
        return ", ".join(map(_as_text, node.value))
    if isinstance(node.value, dict):
        return " ".join(map(_as_text, node.value.values()))
    return "none" if is_none(node) else str(node.value)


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
            changes=_read_changes(entries.get("set"), f"{key}.set", tree),
            trained=read_flag(entries["trained"], f"{key}.trained")
            if "trained" in entries
            else True,
            retrain=read_flag(entries["retrain"], f"{key}.retrain")
            if "retrain" in entries
            else retrain,
        )
    return tuple(methods.values())


def _read_claim(node: Node, sweep_node: Node, sweep: Sweep, wavelength: float) -> Claim | None:
    """The claim, cut down to what is left of the sweep if another file or `--set` changed that."""
    key = f"sweeps.{sweep.name}.claims"
    entries = node.fields(key, _CLAIM_KEYS)
    if not {"text", "method", "beats"} <= entries.keys():
        node.refuse(key, "a claim needs 'text', 'method' and 'beats'")

    def known(field: str, among: Sequence[float | str], defined_by: str) -> list[float | str]:
        by_text = {str(value).lower(): value for value in among}
        found = []
        for item in _items(entries, field, key):
            typed = item.text(key)
            value = (
                _point_value(item, sweep.vary[0], wavelength) if defined_by == "values" else typed
            )
            if str(value).lower() in by_text:
                found.append(by_text[str(value).lower()])
            elif sweep_node.fields(key)[defined_by].place.source == item.place.source:
                item.refuse(
                    f"{key}.{field}", f"'{typed}' is not in the sweep; {suggestion(typed, by_text)}"
                )
        return found

    names, values = [m.name for m in sweep.methods], [point.value for point in sweep.points]
    found = {field: known(field, names, "methods") for field in ("method", "beats")}
    for field in {"at", "against_at"} & entries.keys():
        found[field] = known(field, values, "values" if sweep.vary else "cases")
    if not all(found.values()):
        return None
    factor = entries.get("factor")
    return Claim(
        text=entries["text"].text(key).strip(),
        method=str(found["method"][0]),
        beats=tuple(map(str, found["beats"])),
        factor=read_value(factor, f"{key}.factor", Number(1e-3, 1e3)) if factor else 1.0,
        at=tuple(map(values.index, found.get("at", values))),
        against_at=values.index(found["against_at"][0]) if "against_at" in found else None,
    )
