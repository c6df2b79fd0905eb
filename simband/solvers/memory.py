"""A rule's memory: arrays in any nest of dicts, lists and tuples."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

Path = tuple[Any, ...]  # the keys and indices that lead to one array


def copied(nest: Any) -> Any:
    """For a rule that may change its arrays in place."""
    return mapped(lambda _, each: copy(each), nest)


def mapped(function: Callable[[Path, Any], Any], nest: Any, path: Path = ()) -> Any:
    """The same dicts, lists and tuples, with `function(path, x)` in place of each other x."""
    inner = partial(mapped, function)
    if isinstance(nest, dict):
        return {key: inner(each, (*path, key)) for key, each in nest.items()}
    if not isinstance(nest, list | tuple):
        return function(path, nest)
    items = [inner(each, (*path, index)) for index, each in enumerate(nest)]
    return getattr(nest, "_make", type(nest))(items)  # a named tuple is made by `_make`


def leaves(nest: Any) -> dict[Path, Any]:
    """All that is no dict, list or tuple, by its path."""
    found: dict[Path, Any] = {}
    mapped(found.__setitem__, nest)
    return found
