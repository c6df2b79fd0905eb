"""Refusing the attributes of a user's solver class that would be ignored in silence."""

import difflib
import inspect
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any

from simband.errors import InputError, SettingError
from simband.settings import Rule

# A class may have members of these names for its own use, so only a setting's value is refused.
_FREE_NAMES = ("goal", "gradient", "design_cell")
_NUMBERS_OF_ITS_OWN = ("step", "tolerance", "options")
_CLOSE = 0.85  # difflib's likeness from which a name is taken for a slip


def check_class_attributes(cls: type, settings: Mapping[str, Rule]) -> None:
    """Raise `InputError` for a setting that is written in the class, or for a slip of a name."""
    known = {
        name: value
        for base in reversed(cls.__mro__[1:])
        if base.__module__.startswith("simband.")
        for name, value in vars(base).items()
        if name not in settings
    }
    known.setdefault("recipe", {})
    read = set(_names_read(cls))
    for name, value in vars(cls).items():
        if name in settings and _is_setting(name, value, settings[name], name in read):
            fix = f"write {cls.__name__}({name}=...), or solver.{name} in a configuration"
            if name == "start":
                fix += ", or preferred_start in the class"
            raise InputError(
                f"{cls.__name__}.{name}: is a setting, which all methods of a study share; {fix}"
            )
        if name in known or name in read or name in settings or name.startswith("_"):
            continue
        for meant in difflib.get_close_matches(name, known, n=1, cutoff=_CLOSE):
            if _kind(value) == _kind(known[meant]) and not callable(value):
                raise InputError(
                    f"{cls.__name__}.{name}: nothing reads it; did you mean '{meant}'?"
                )


def _is_setting(name: str, value: Any, rule: Rule, is_read: bool) -> bool:
    if name in _NUMBERS_OF_ITS_OWN or (name in _FREE_NAMES and is_read):
        return False
    try:
        rule.checked(name, value)
    except SettingError:
        return name not in _FREE_NAMES
    return True


def _kind(value: Any) -> type:
    return tuple if isinstance(value, list) else type(value)


def _names_read(cls: type) -> Iterator[str]:
    """All names in the methods that the user has written."""
    classes = [each for each in cls.__mro__ if not each.__module__.startswith("simband.")]
    members = (getattr(x, "fget", x) for each in classes for x in vars(each).values())
    codes = [inspect.unwrap(each).__code__ for each in members if inspect.isfunction(each)]
    for code in codes:
        yield from code.co_names
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
