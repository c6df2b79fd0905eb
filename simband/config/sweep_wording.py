"""A built-in sweep that the user has changed: which of its words and claims still apply."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from simband.config.changes import changed
from simband.config.setup import defaults_of, read_arguments
from simband.config.sweep import Sweep
from simband.config.tree import Node, key_parts
from simband.files.results.schema import SECTIONS
from simband.files.results.sweep_file import Claim

# The results page states these itself, or they change only what is shown.
_HARMLESS = (
    *("seed", "evaluation.channels", "evaluation.measures"),
    *("group", "title", "axis", "description", "plots", "claims", "unit", "reference"),
)


def adapted(sweep: Sweep, tree: Node, original: Sweep, original_tree: Node) -> Sweep:
    """Nobody can tell which sentences a change has made false, so the description is dropped."""
    differences = {
        "vary": sweep.vary != original.vary,
        "points": _points(sweep) != _points(original),
        "methods": _methods(sweep) != _methods(original),
        "lines": any(method.line_keys for method in sweep.methods),
    }
    settings = _settings(sweep, tree)
    for key, value in _settings(original, original_tree).items():
        differences[key] = settings[key] != value and key not in (*_HARMLESS, *sweep.vary)
    modified = tuple(key for key, differs in differences.items() if differs)
    if not modified:
        return sweep
    key = f"sweeps.{sweep.name}.claims"
    claims = sweep.claims
    if tree.find(key) is original_tree.find(key):
        claims = tuple(_whole(claim, sweep, original) for claim in claims)
    title = sweep.title
    if title == original.title:
        title = f"{sweep.name if differences['vary'] else title} (modified)"
    return replace(
        sweep,
        modified=modified,
        title=title,
        description="" if sweep.description == original.description else sweep.description,
        claims=claims,
    )


def keys_from_options(name: str, keys: list[str]) -> Iterator[str]:
    """Those among the command line's `keys` that change what the user's own sweep computes."""
    for key in keys:
        parts = key_parts(key)
        if parts[0] == "sweeps":
            is_own = len(parts) > 2 and parts[1].lower() == name.lower()
            key = parts[2] if is_own else ""
        if key and key not in _HARMLESS:
            yield key


def _whole(claim: Claim, sweep: Sweep, original: Sweep) -> Claim:
    """The names that a built-in claim uses must still mean what they meant."""
    if claim.not_tested:
        return claim
    written = next(each for each in original.claims if claim.text.startswith(each.text))
    if sweep.vary != original.vary:
        return replace(claim, not_tested="the sweep varies something else")
    for name in written.method, *written.beats:
        if _methods(sweep)[name] != _methods(original)[name]:
            return replace(claim, not_tested=f"'{name}' has other settings here")
    points = _points(sweep)
    needed = [_points(original)[index] for index in written.at]
    if missing := [point for point in needed if point not in points]:
        values = (value if isinstance(value, str) else f"{value:g}" for value, _ in missing)
        lacking = f"{', '.join(values)} {original.unit}".strip()
        return replace(claim, not_tested=f"it is also about the points {lacking}")
    return claim


def _points(sweep: Sweep) -> list[tuple[float | str, object]]:
    """Each point's value, and for a case what it sets."""
    return [
        (point.value, None if sweep.vary else {key: node.plain() for key, node in point.changes})
        for point in sweep.points
    ]


def _methods(sweep: Sweep) -> dict[str, object]:
    return {
        method.curve.family: (
            method.method and str(method.method.value).lower().replace("_", "-"),
            method.model and method.model.value,
            method.trained,
            method.retrain,
            {key: node.plain() for key, node in method.changes if key not in method.line_keys},
        )
        for method in sweep.methods
    }


def _settings(sweep: Sweep, tree: Node) -> dict[str, Any]:
    arguments = read_arguments(changed(tree, sweep.changes))
    return {
        f"{section}.{name}": arguments[section].get(name, default)
        for section in SECTIONS
        for name, default in defaults_of(section).items()
    }
