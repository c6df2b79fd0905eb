"""A sweep as data, with the claims that it tests and the plots that it draws."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from simband.config import sweep_axes as axes
from simband.config.changes import Changes, changed, single_settings
from simband.config.setup import measure_nodes
from simband.config.sweep_axes import SweepMethod, SweepPoint, point_value
from simband.config.tree import Node, optional_fields, optional_items
from simband.config.values import read_flag, read_value
from simband.errors import InputError, choices, suggestion, warn
from simband.objective.measures import MEASURES
from simband.settings import Number
from simband.store.heading import RATE_UNITS, Claim, Heading
from simband.store.schema import OTHER_PLOTS, PLOTS_OF_ONE_POINT

MAX_ENTRIES = 10_000  # methods × points
_KEYS = (
    *("vary", "values", "cases", "methods", "retrain", "set", "lines"),
    *("group", "title", "axis", "description", "plots", "claims", "unit", "reference", "reading"),
)
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # of Windows

_NAMING_KEYS = ("method", "beats", "at", "against_at")
_CLAIM_KEYS = ("text", *_NAMING_KEYS, "factor", "measure", "better", "figure")


@dataclass(frozen=True, kw_only=True)
class Sweep(Heading):
    points: tuple[SweepPoint, ...]
    methods: tuple[SweepMethod, ...]
    changes: Changes = ()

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

    def changes_at(self, index: tuple[int, int], in_training: bool = False) -> Changes:
        """All of those layers, in their order."""
        return sum(self.layers(index, in_training).values(), ())

    @property
    def varied_keys(self) -> list[str]:
        """Those that its points set."""
        keys = (key for point in self.points for key, _ in single_settings(point.changes))
        return list(self.vary or dict.fromkeys(keys))


def read_sweep(name: str, tree: Node, options: Changes = ()) -> Sweep:
    """Read a sweep, and check each of its changes against the rest of the configuration.

    The command line's `options` are in the tree already. They win over the sweep's own `set` too.
    """
    key = f"sweeps.{name}"
    node = tree.fields_at("sweeps")[name]
    if not re.fullmatch(r"\w[\w.+ -]{0,99}(?<![. ])", name) or _DEVICES.fullmatch(name):
        node.refuse(key, "the name becomes a file's name; use letters, digits, '_' and '-'")
    entries = node.fields(key, _KEYS)
    if "methods" not in entries:
        node.refuse(key, "has no methods; add some, as 'methods: [gd, mbdu]'")
    _check_size(node, key)
    given = {field: each for field, each in entries.items() if each.value}

    def text(field: str, default: str = "") -> str:
        return given[field].text(f"{key}.{field}").strip() if field in given else default

    changes = _with_options(optional_fields(entries, "set", key), options, tree)
    tree = changed(tree, changes)  # so that a point can pick an item of a list that these give
    vary = axes.varied_keys(entries, key)
    points = axes.read_points(node, key, tree)
    at_first = changed(tree, points[0].changes)
    retrain = read_flag(entries, "retrain", key)
    methods = axes.read_methods(entries["methods"], f"{key}.methods", retrain, at_first)
    families = [method.name for method in methods]
    if lines := given.get("lines"):
        _check_lines(lines, f"{key}.lines", vary)
        methods = axes.along_lines(methods, lines, f"{key}.lines", at_first)
    if axes.counts_atoms(entries):
        points = axes.at_atom_counts(points, methods, entries["axis"], f"{key}.axis", tree)
    measures = dict.fromkeys(MEASURES)
    for own in [*(point.changes for point in points), *(method.changes for method in methods)]:
        measures |= dict.fromkeys(measure_nodes(changed(at_first, own)))
    names = Names(entries, families, [point.value for point in points], list(measures), vary, tree)
    plots = read_plots(key, names)
    listed = optional_items(entries, "claims", key)
    claims = [read_claim(item, f"{key}.claims", names) for item in listed]
    axis = axes.read_axis(entries, key, points)
    unit = given.get("unit")
    return Sweep(
        name=name,
        points=points,
        methods=tuple(methods),
        changes=changes,
        vary=vary,
        group=text("group").lower(),
        title=text("title", name),
        description=text("description"),
        reading=text("reading"),
        axis=axis.label,
        unit=axis.unit,
        shown=axis.shown,
        rate_unit=spelled(unit, f"{key}.unit", RATE_UNITS) if unit else RATE_UNITS[0],
        reference=names.reference(f"{key}.reference"),
        plots=tuple(plots.points),
        plot_points={plot: at for plot, at in plots.points.items() if at != (-1,)},
        log_axes=plots.log_axes,
        heatmap_measure=plots.heatmap_measure,
        claims=tuple(each for claim in claims for each in _for_each_line(claim, methods)),
    )


def _with_options(own: dict[str, Node], options: Changes, tree: Node) -> Changes:
    if "preset" in own:
        own = {**own, "preset": dict(options).get("preset", own["preset"])}
    changes = axes.read_changes(own, tree)
    if not changes:
        return changes
    return changes + tuple(option for option in options if option[0] != "preset")


def _check_lines(node: Node, key: str, varied: Sequence[str]) -> None:
    entries = node.fields(key, ("vary", "values"))
    if not (optional_items(entries, "vary", key) and optional_items(entries, "values", key)):
        node.refuse(key, "needs 'vary' and 'values', as {vary: system.layers, values: [1, 2]}")
    for twice in set(axes.varied_keys(entries, key)).intersection(varied):
        node.refuse(key, f"the sweep varies {twice} already; name another key")


def _check_size(node: Node, key: str) -> None:
    def length(field: str) -> int:
        found = node.find(field)
        return len(found.value) if found and isinstance(found.value, list | dict) else 1

    points = max(length("values"), length("cases"))
    if points * length("methods") * length("lines.values") > MAX_ENTRIES:
        node.refuse(key, f"has over {MAX_ENTRIES:,} methods × points; split it")


def group_of(sweep: Node) -> str:
    group = sweep.find("group")
    return str(group.value or "").strip().lower() if group else ""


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


@dataclass(frozen=True)
class Names:
    """All that a sweep's claims and plots can name.

    A method or point that another file or `--set` has taken away is None. One that the same file
    lacks is a mistake.
    """

    entries: dict[str, Node]  # of the sweep
    methods: Sequence[str]
    values: Sequence[float | str]
    measures: Sequence[str]
    vary: Sequence[str]
    tree: Node

    def method(self, item: Node, key: str) -> int | None:
        return self._index(item, key, item.text(key), self.methods, "methods")

    def reference(self, key: str) -> str:
        node = self.entries.get("reference")
        index = self.method(node, key) if node and node.value else None
        return "" if index is None else self.methods[index]

    def point(self, item: Node, key: str) -> int | None:
        listed_in = "values" if self.vary else "cases"
        value: float | str = item.text(key)
        try:
            if self.vary or isinstance(self.values[0], float):
                value = point_value(item, self.vary[0] if self.vary else "", self.tree)
        except InputError:  # it may have been written for another `vary`
            if self.entries[listed_in].place.source == item.place.source:
                raise
        return self._index(item, key, value, self.values, listed_in)

    def _index(
        self, item: Node, key: str, value: object, among: Sequence[object], listed_in: str
    ) -> int | None:
        texts = [str(each).lower() for each in among]
        if str(value).lower() in texts:
            return texts.index(str(value).lower())
        if listed_in not in self.entries:
            item.refuse(key, "the sweep has only one point; leave this key out")
        if self.entries[listed_in].place.source != item.place.source:
            return None
        typed = item.text(key)
        return item.refuse(key, f"'{typed}' is not in the sweep; {suggestion(typed, texts)}")


def read_claim(node: Node, key: str, names: Names) -> Claim:
    """If methods or points that it names have been taken away, it is about those that remain."""
    entries = node.fields(key, _CLAIM_KEYS)
    if not {"text", "method", "beats"} <= entries.keys():
        node.refuse(key, "a claim needs 'text', 'method' and 'beats'")
    found: dict[str, list[int]] = {}
    missing = []
    for field in filter(entries.get, _NAMING_KEYS):
        is_method = field in ("method", "beats")
        for item in entries[field].items(f"{key}.{field}"):
            index = (names.method if is_method else names.point)(item, f"{key}.{field}")
            if index is None:
                missing.append(f"'{item.value}'" if is_method else f"the point {item.value}")
            else:
                found.setdefault(field, []).append(index)
    text = entries["text"].text(key).strip()
    figure = entries["figure"].text(f"{key}.figure").strip() if "figure" in entries else ""
    lacks = ", ".join(dict.fromkeys(missing))
    if any(field in entries and field not in found for field in _NAMING_KEYS):
        return Claim(text, not_tested=f"the sweep lacks {lacks}", figure=figure)
    factor = entries.get("factor")
    measure = entries.get("measure")
    better = entries.get("better")
    return Claim(
        text=text,
        method=names.methods[found["method"][0]],
        beats=tuple(names.methods[index] for index in found["beats"]),
        factor=read_value(factor, f"{key}.factor", Number(1e-3, 1e3)) if factor else 1.0,
        at=tuple(found.get("at", range(len(names.values)))),
        against_at=found["against_at"][0] if "against_at" in found else None,
        measure=spelled(measure, f"{key}.measure", names.measures) if measure else "rate",
        better=spelled(better, f"{key}.better", ("higher", "lower")) if better else "higher",
        lacks=lacks,
        figure=figure,
    )


class Plots(NamedTuple):
    points: dict[str, tuple[int, ...]]  # each plot, with the points that its `at` names
    log_axes: dict[str, str]
    heatmap_measure: str


def read_plots(key: str, names: Names) -> Plots:
    """An item is a name, or a mapping such as {plot: cdf, at: 20 dBm, log: y}."""
    plots: dict[str, tuple[int, ...]] = {}
    log_axes = {}
    heatmap_measure = ""
    for item in optional_items(names.entries, "plots", key):
        where = f"{key}.plots"
        is_bare = not isinstance(item.value, dict)
        entries = (
            {"plot": item} if is_bare else item.fields(where, ("plot", "at", "log", "measure"))
        )
        if "plot" not in entries:
            item.refuse(where, "an item has no 'plot'; write it as {plot: cdf, at: 2}")
        plot = spelled(entries["plot"], where, [*names.measures, *OTHER_PLOTS])
        if "at" in entries and plot not in PLOTS_OF_ONE_POINT:
            fix = f"'at' is for {', '.join(PLOTS_OF_ONE_POINT)}"
            item.refuse(where, f"'{plot}' shows all points; {fix}")
        if plot == "heatmap" and "lines" not in names.entries:
            item.refuse(where, "'heatmap' needs a second key to vary; add 'lines' to the sweep")
        if measure := entries.get("measure"):
            if plot != "heatmap" or heatmap_measure:
                item.refuse(where, "'measure' is for one heatmap; any measure is a plot itself")
            heatmap_measure = spelled(measure, f"{where}.measure", names.measures)
        if log := entries.get("log"):
            if plot in ("learning", "parameters"):
                item.refuse(where, f"'{plot}' chooses its own axes; leave 'log' out")
            known = ("y",) if plot == "heatmap" else ("x", "y", "xy")
            log_axes[plot] = spelled(log, f"{where}.log", known)
        points = [names.point(each, f"{where}.at") for each in optional_items(entries, "at", where)]
        if None in points:
            warn(f"{item.place}: {where}: the sweep lacks a point at which '{plot}' is to be drawn")
        kept = [point for point in points if point is not None] or [-1]
        plots[plot] = tuple(dict.fromkeys([*plots.get(plot, ()), *kept]))
    return Plots(plots or {"rate": (-1,)}, log_axes, heatmap_measure)


def spelled(node: Node, key: str, known: Sequence[str]) -> str:
    """The known name, which may have been typed in any letter case, with _ for -, or with bps."""
    typed = node.text(key).strip()

    def plain(name: str) -> str:
        return re.sub("bps|bits/s", "bit/s", name.rpartition(":")[2].lower().replace("_", "-"))

    found = next((name for name in known if plain(name) == plain(typed)), None)
    return found or node.refuse(key, f"'{typed}' is unknown; {choices(typed, known)}")
