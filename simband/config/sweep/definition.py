"""A sweep as data, with its methods."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from simband.config.changes import Changes, read_changes
from simband.config.sections import rule_for
from simband.config.sweep.claims import read_claim
from simband.config.sweep.methods import SweepMethod, along_lines, key_in_words, read_methods
from simband.config.sweep.points import SweepPoint, read_points
from simband.config.tree import Node, optional_items
from simband.config.values import as_typed, read_flag, read_value, same_unit, units_named
from simband.errors import suggestion, warn
from simband.files.results.sweep_file import PLOTS, RATE_UNITS, Claim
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
    group: str
    title: str
    description: str
    vary: tuple[str, ...]
    axis: str
    unit: str  # of the points
    rate_unit: str
    reference: str
    shown: tuple[float, ...]  # the values in the unit that they were typed in, if they share one
    changes: Changes
    points: tuple[SweepPoint, ...]
    methods: tuple[SweepMethod, ...]
    plots: tuple[str, ...]
    claims: tuple[Claim, ...]
    modified: tuple[str, ...] = ()  # what was changed after its title and description were written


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
    lines = entries["lines"] if "lines" in entries and entries["lines"].value else None
    each = len(optional_items(lines.fields(f"{key}.lines"), "values", key)) if lines else 1
    if (len(listed) + len(cases)) * len(
        entries["methods"].items(f"{key}.methods")
    ) * each > MAX_ENTRIES:
        node.refuse(key, f"has over {MAX_ENTRIES:,} methods × points; split it")
    points = read_points(node, key, vary, tree, wavelength)
    methods = read_methods(entries["methods"], f"{key}.methods", retrain, tree)
    names, values = [method.name for method in methods], [point.value for point in points]
    if lines:
        methods = along_lines(methods, lines, f"{key}.lines", vary, tree, wavelength)
    rule = rule_for(vary[0]) if vary else None
    unit = rule.unit if isinstance(rule, Number) else ""
    typed = [as_typed(item) or (0.0, "") for item in listed]
    typed_units = {typed_unit for _, typed_unit in typed}
    shown_unit = typed_units.pop() if len(typed_units) == 1 else ""
    if isinstance(rule, Number) and "axis" in entries:
        _doubt_axis(entries["axis"], f"{key}.axis", shown_unit or unit, rule)
    axis = " and ".join(dict.fromkeys(map(key_in_words, vary)))
    axis = axis[:1].upper() + axis[1:]
    plots = [
        read_value(item, f"{key}.plots", PLOTS) for item in optional_items(entries, "plots", key)
    ]
    claims = (
        read_claim(item, f"{key}.claims", node, names, values, wavelength)
        for item in optional_items(entries, "claims", key)
    )
    return Sweep(
        name=name,
        group=text("group") and group_of(node),
        title=text("title", name),
        description=text("description"),
        vary=vary,
        axis=text("axis", f"{axis} ({shown_unit or unit})" if unit else axis),
        unit=unit,
        rate_unit=_one_of(entries.get("unit"), f"{key}.unit", RATE_UNITS) or RATE_UNITS[0],
        reference=_reference(entries, f"{key}.reference", names),
        shown=tuple(number for number, _ in typed if shown_unit),
        changes=read_changes(entries.get("set"), f"{key}.set", tree),
        points=points,
        methods=tuple(methods),
        plots=tuple(dict.fromkeys(plots or ["rate"])),
        claims=tuple(each for claim in claims for each in _for_each_line(claim, methods)),
    )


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
