"""The claims that a sweep tests and the plots that it draws, which name its other parts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from simband.config.sweep_axes import point_value
from simband.config.tree import Node, optional_items
from simband.config.values import read_value
from simband.errors import InputError, choices, suggestion, warn
from simband.files.results.schema import OTHER_PLOTS, PLOTS_OF_ONE_POINT
from simband.files.results.sweep_file import Claim
from simband.settings import Number

_CLAIM_KEYS = ("text", "method", "beats", "factor", "at", "against_at", "measure")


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
        if self.entries[listed_in].place.source != item.place.source:
            return None
        typed = item.text(key)
        return item.refuse(key, f"'{typed}' is not in the sweep; {suggestion(typed, texts)}")


def read_claim(node: Node, key: str, names: Names) -> Claim:
    """It is marked as not tested if anything that it names has been taken away."""
    entries = node.fields(key, _CLAIM_KEYS)
    if not {"text", "method", "beats"} <= entries.keys():
        node.refuse(key, "a claim needs 'text', 'method' and 'beats'")
    found: dict[str, list[int]] = {}
    missing = []
    for field in filter(entries.get, ("method", "beats", "at", "against_at")):
        is_method = field in ("method", "beats")
        for item in entries[field].items(f"{key}.{field}"):
            index = (names.method if is_method else names.point)(item, f"{key}.{field}")
            if index is None:
                missing.append(f"'{item.value}'" if is_method else f"the point {item.value}")
            else:
                found.setdefault(field, []).append(index)
    text = entries["text"].text(key).strip()
    if missing:
        return Claim(text, not_tested=f"the sweep lacks {', '.join(dict.fromkeys(missing))}")
    factor = entries.get("factor")
    measure = entries.get("measure")
    return Claim(
        text=text,
        method=names.methods[found["method"][0]],
        beats=tuple(names.methods[index] for index in found["beats"]),
        factor=read_value(factor, f"{key}.factor", Number(1e-3, 1e3)) if factor else 1.0,
        at=tuple(found.get("at", range(len(names.values)))),
        against_at=found["against_at"][0] if "against_at" in found else None,
        measure=spelled(measure, f"{key}.measure", names.measures) if measure else "rate",
    )


def read_plots(key: str, names: Names) -> dict[str, tuple[int, ...]]:
    """Each plot, with the points that its `at` names, as in {plot: cdf, at: 20 dBm}."""
    plots: dict[str, tuple[int, ...]] = {}
    for item in optional_items(names.entries, "plots", key):
        where = f"{key}.plots"
        is_bare = not isinstance(item.value, dict)
        entries = {"plot": item} if is_bare else item.fields(where, ("plot", "at"))
        if "plot" not in entries:
            item.refuse(where, "an item has no 'plot'; write it as {plot: cdf, at: 2}")
        plot = spelled(entries["plot"], where, [*names.measures, *OTHER_PLOTS])
        if "at" in entries and plot not in PLOTS_OF_ONE_POINT:
            fix = f"'at' is for {', '.join(PLOTS_OF_ONE_POINT)}"
            item.refuse(where, f"'{plot}' shows all points; {fix}")
        points = [names.point(each, f"{where}.at") for each in optional_items(entries, "at", where)]
        if None in points:
            warn(f"{item.place}: {where}: the sweep lacks a point at which '{plot}' is to be drawn")
        kept = [point for point in points if point is not None] or [-1]
        plots[plot] = tuple(dict.fromkeys([*plots.get(plot, ()), *kept]))
    return plots or {"rate": (-1,)}


def spelled(node: Node, key: str, known: Sequence[str]) -> str:
    """The known name, which may have been typed in any letter case, with _ for -, or with bps."""
    typed = node.text(key).strip()

    def plain(name: str) -> str:
        return re.sub("bps|bits/s", "bit/s", name.rpartition(":")[2].lower().replace("_", "-"))

    found = next((name for name in known if plain(name) == plain(typed)), None)
    return found or node.refuse(key, f"'{typed}' is unknown; {choices(typed, known)}")
