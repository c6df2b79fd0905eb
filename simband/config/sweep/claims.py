"""The claims that a sweep tests."""

from collections.abc import Sequence

from simband.config.sweep.points import point_value
from simband.config.tree import Node, optional_items
from simband.config.values import read_value
from simband.errors import InputError, suggestion
from simband.files.results.sweep_file import Claim
from simband.objective.measures import MEASURE_NAMES
from simband.settings import Number

_CLAIM_KEYS = ("text", "method", "beats", "factor", "at", "against_at", "measure")


def read_claim(
    node: Node,
    key: str,
    sweep_node: Node,
    names: list[str],
    values: list[float | str],
    wavelength: float,
) -> Claim:
    """It is marked as not tested if another file or `--set` took away anything that it names."""
    vary = [item.text(key) for item in optional_items(sweep_node.fields(key), "vary", key)]
    entries = node.fields(key, _CLAIM_KEYS)
    if not {"text", "method", "beats"} <= entries.keys():
        node.refuse(key, "a claim needs 'text', 'method' and 'beats'")

    missing: list[str] = []

    def known(field: str, among: Sequence[float | str], defined_by: str) -> list[float | str]:
        by_text = {str(value).lower(): value for value in among}
        found = []
        for item in optional_items(entries, field, key):
            typed = item.text(key)
            is_inherited = sweep_node.fields(key)[defined_by].place.source != item.place.source
            value: float | str = typed
            try:
                if defined_by == "values":
                    value = point_value(item, vary[0], wavelength)
                elif defined_by == "cases" and isinstance(among[0], float):
                    value = point_value(item, "", wavelength)
            except InputError:  # it may have been written for another `vary`
                if not is_inherited:
                    raise
            if str(value).lower() in by_text:
                found.append(by_text[str(value).lower()])
            elif is_inherited:
                missing.append(f"'{typed}'" if defined_by == "methods" else f"the point {typed}")
            else:
                item.refuse(
                    f"{key}.{field}", f"'{typed}' is not in the sweep; {suggestion(typed, by_text)}"
                )
        return found

    found = {field: known(field, names, "methods") for field in ("method", "beats")}
    for field in sorted({"at", "against_at"} & entries.keys()):
        found[field] = known(field, values, "values" if vary else "cases")
    text = entries["text"].text(key).strip()
    if missing:
        return Claim(text, not_tested=f"the sweep lacks {', '.join(dict.fromkeys(missing))}")
    for field in found:
        if not found[field]:
            entries[field].refuse(f"{key}.{field}", "is empty; name one, or remove the key")
    factor = entries.get("factor")
    measure = entries.get("measure")
    return Claim(
        text=text,
        method=str(found["method"][0]),
        beats=tuple(map(str, found["beats"])),
        factor=read_value(factor, f"{key}.factor", Number(1e-3, 1e3)) if factor else 1.0,
        at=tuple(map(values.index, found.get("at", values))),
        against_at=values.index(found["against_at"][0]) if "against_at" in found else None,
        measure=read_value(measure, f"{key}.measure", MEASURE_NAMES) if measure else "rate",
    )
