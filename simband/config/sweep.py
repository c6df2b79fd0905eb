"""A sweep as data, with its methods."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from simband.config.changes import Changes, changed
from simband.config.sections import (
    measure_nodes,
    read_changes,
    read_wavelength,
    rule_for,
)
from simband.config.sweep_axes import (
    SweepMethod,
    SweepPoint,
    along_lines,
    key_in_words,
    read_methods,
    read_points,
)
from simband.config.sweep_claims import Names, read_claim, read_plots
from simband.config.tree import Node, optional_items
from simband.config.values import (
    as_typed,
    read_flag,
    same_unit,
    shared_unit,
    units_named,
)
from simband.errors import suggestion, warn
from simband.files.results.sweep_file import RATE_UNITS, Claim
from simband.objective.measures import MEASURES
from simband.settings import Number

MAX_ENTRIES = 10_000  # methods × points
_KEYS = (
    *("vary", "values", "cases", "methods", "retrain", "set", "lines"),
    *("group", "title", "axis", "description", "plots", "claims", "unit", "reference"),
)
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # of Windows


@dataclass(frozen=True)
class Sweep:
    name: str
    points: tuple[SweepPoint, ...]
    methods: tuple[SweepMethod, ...]
    changes: Changes = ()
    vary: tuple[str, ...] = ()
    group: str = ""
    title: str = ""
    description: str = ""
    axis: str = ""
    unit: str = ""  # of the points
    rate_unit: str = RATE_UNITS[0]
    reference: str = ""
    shown: tuple[float, ...] = ()  # the values in the unit that they were typed in, if shared
    plots: tuple[str, ...] = ()
    plot_points: dict[str, tuple[int, ...]] = field(default_factory=dict)  # if not the last alone
    claims: tuple[Claim, ...] = ()
    modified: tuple[str, ...] = ()  # what was changed after its title and description were written

    def key(self, field: str = "") -> str:
        """Where a fault lies. The sweep that a command makes has no name, and so no keys."""
        return f"sweeps.{self.name}.{field}".rstrip(".") if self.name else ""

    def layers(self, index: tuple[int, int], in_training: bool = False) -> dict[str, Changes]:
        """The changes for a method at a point, by who makes them. Later ones win."""
        method = self.methods[index[0]]
        point = self.points[index[1]]
        return {
            "the sweep" if self.name else "the command": self.changes,
            "each point": point.changes if method.retrain or not in_training else (),
            "the method": method.changes,
            "'train_at'": method.train_at if in_training else (),
        }


def read_sweep(name: str, node: Node, tree: Node) -> Sweep:
    """Read a sweep, and check each of its changes against the rest of the configuration."""
    key = f"sweeps.{name}"
    if not re.fullmatch(r"\w[\w.+ -]{0,99}(?<![. ])", name) or _DEVICES.fullmatch(name):
        node.refuse(key, "the name becomes a file's name; use letters, digits, '_' and '-'")
    entries = node.fields(key, _KEYS)
    if "methods" not in entries:
        node.refuse(key, "has no methods; add some, as 'methods: [gd, mbdu]'")
    _check_size(node, key)

    def text(field: str, default: str = "") -> str:
        given = entries.get(field)
        return given.text(f"{key}.{field}").strip() if given and given.value else default

    wavelength = read_wavelength(tree.fields("")["system"])
    changes = read_changes(entries.get("set"), f"{key}.set", tree)
    tree = changed(tree, changes)  # so that a point can pick an item of a list that these give
    vary = tuple(item.text(f"{key}.vary") for item in optional_items(entries, "vary", key))
    points = read_points(node, key, vary, tree, wavelength)
    tree = changed(tree, points[0].changes)
    retrain = "retrain" not in entries or read_flag(entries["retrain"], f"{key}.retrain")
    methods = read_methods(entries["methods"], f"{key}.methods", retrain, tree)
    names = [method.name for method in methods]
    if "lines" in entries and entries["lines"].value:
        methods = along_lines(methods, entries["lines"], f"{key}.lines", vary, tree, wavelength)
    measures = dict.fromkeys(MEASURES)
    for own in [*(point.changes for point in points), *(method.changes for method in methods)]:
        measures |= dict.fromkeys(measure_nodes(changed(tree, own)))
    values = [point.value for point in points]
    known = Names(entries, names, values, list(measures), vary, wavelength)
    plots = read_plots(key, known)
    listed = optional_items(entries, "claims", key)
    claims = [read_claim(item, f"{key}.claims", known) for item in listed]
    axis = _read_axis(entries, key, vary, points)
    return Sweep(
        name=name,
        points=points,
        methods=tuple(methods),
        changes=changes,
        vary=vary,
        group=text("group") and group_of(node),
        title=text("title", name),
        description=text("description"),
        axis=text("axis", axis.label),
        unit=axis.unit,
        shown=axis.shown,
        rate_unit=_one_of(entries.get("unit"), f"{key}.unit", RATE_UNITS) or RATE_UNITS[0],
        reference=_reference(entries, f"{key}.reference", names),
        plots=tuple(plots),
        plot_points={plot: at for plot, at in plots.items() if at != (-1,)},
        claims=tuple(each for claim in claims for each in _for_each_line(claim, methods)),
    )


def _check_size(node: Node, key: str) -> None:
    def length(field: str) -> int:
        found = node.find(field)
        return len(found.value) if found and isinstance(found.value, list | dict) else 1

    points = max(length("values"), length("cases"))
    if points * length("methods") * length("lines.values") > MAX_ENTRIES:
        node.refuse(key, f"has over {MAX_ENTRIES:,} methods × points; split it")


class _Axis(NamedTuple):
    label: str
    unit: str = ""
    shown: tuple[float, ...] = ()


def _read_axis(
    entries: dict[str, Node], key: str, vary: Sequence[str], points: Sequence[SweepPoint]
) -> _Axis:
    words = " and ".join(dict.fromkeys(map(key_in_words, vary)))
    words = words[:1].upper() + words[1:]
    rule = rule_for(vary[0]) if vary else None
    if not (isinstance(rule, Number) and rule.unit):
        return _Axis(words)
    values = optional_items(entries, "values", key)
    typed_unit = shared_unit(values)
    if "axis" in entries:
        _doubt_axis(entries["axis"], f"{key}.axis", typed_unit or rule.unit, rule)
    if any(isinstance(point.value, str) for point in points):
        # All are then shown as they were typed, so only bare numbers need the unit.
        has_units = any(re.search(r"\d ?[^\d\s.,eE+-]", point.text) for point in points)
        return _Axis(words) if has_units else _Axis(f"{words} ({rule.unit})", rule.unit)
    shown = tuple(typed[0] for value in values if typed_unit and (typed := as_typed(value)))
    return _Axis(f"{words} ({typed_unit or rule.unit})", rule.unit, shown)


def group_of(sweep: Node) -> str:
    group = sweep.find("group")
    return str(group.value or "").strip().lower() if group else ""


def _doubt_axis(node: Node, key: str, unit: str, rule: Number) -> None:
    named = units_named(str(node.value), rule)
    if named and not any(same_unit(each, unit, rule) for each in named):
        warn(
            f"{node.place}: {key}: says {named[0]}, but the values are in {unit}; "
            f"write each with its unit, as '10 {named[0]}', or change the axis"
        )


def _one_of(node: Node | None, key: str, known: Sequence[str]) -> str:
    if node is None or node.value is None:
        return ""
    typed = node.text(key).strip()
    by_lower_case = {name.lower(): name for name in known}
    spelled = by_lower_case.get(typed.lower()) or by_lower_case.get(
        re.sub("bps|bits/s", "bit/s", typed.lower())
    )
    return spelled or node.refuse(key, f"'{typed}' is unknown; {suggestion(typed, known)}")


def _reference(entries: dict[str, Node], key: str, names: list[str]) -> str:
    """It is dropped if another file or `--set` has taken that method away."""
    node = entries.get("reference")
    is_inherited = node and node.place.source != entries["methods"].place.source
    return "" if node and is_inherited and node.value not in names else _one_of(node, key, names)


def _for_each_line(claim: Claim, methods: Sequence[SweepMethod]) -> Iterator[Claim]:
    if claim.not_tested:
        yield claim
        return
    rows = {method.curve[:2]: method for method in methods}
    named = [each for each in methods if each.curve.family in (claim.method, *claim.beats)]
    lines = {each.curve.line: each.line_label for each in named if each.line_label} or {None: ""}
    for line, label in lines.items():
        own, *others = (
            (rows.get((name, line)) or rows[name, None]).name
            for name in (claim.method, *claim.beats)
        )
        text = f"{claim.text} ({label})" if label else claim.text
        yield replace(claim, text=text, method=own, beats=tuple(others))
