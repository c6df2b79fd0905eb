"""What has been changed in a sweep since its title, its description and its claims were written."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from simband.config.sweep import Sweep
from simband.config.tree import Node, key_parts

# The results page states these itself, or they change only what is shown.
_HARMLESS = (
    *("seed", "evaluation.channels", "evaluation.measures"),
    *("group", "title", "axis", "description", "plots", "claims", "unit", "reference"),
)


def marked(sweep: Sweep, written: Node, ours: Node, other_keys: Iterable[str]) -> Sweep:
    """A built-in sweep, marked if it is not as `ours` is, or if `other_keys` have been changed.

    Nobody can tell which sentences a change has made false, so our description is dropped.
    """
    now, then = written.plain(), ours.plain()
    own_keys = (key for key in now if now[key] != then.get(key))
    keys = (*own_keys, *(key for key in other_keys if key not in sweep.vary))
    if not (modified := tuple(key for key in keys if key not in _HARMLESS)):
        return sweep
    title = sweep.title
    if now.get("title") == then.get("title"):
        title = f"{sweep.name if 'vary' in modified else title} (modified)"
    is_ours = now.get("description") == then.get("description")
    return replace(
        sweep, modified=modified, title=title, description="" if is_ours else sweep.description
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
