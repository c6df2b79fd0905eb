"""Rules for the fields of the settings dataclasses: what each one holds, and its range.

A rule is stated once, beside its field. Python callers are checked against it, and the
configuration reader uses it to understand the text that people type.
"""

import copy
import dataclasses
import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

from simband.errors import SettingError, suggestion, told_apart


@dataclass(frozen=True)
class Number:
    low: float
    high: float
    unit: str = ""
    whole: bool = False
    many: bool = False  # a list of such numbers is allowed too

    def checked(self, key: str, value: Any) -> Any:
        if self.many and getattr(value, "ndim", isinstance(value, list | tuple)):
            return tuple(self._one(key, item) for item in value)
        return self._one(key, value)

    def _one(self, key: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float | Real):  # the last is slow
            self._refuse(key, f"{value!r} is not a number")
        number = float(max(-1e308, min(value, 1e308)) if isinstance(value, int) else value)
        if not self.low <= number <= self.high:
            shown = f"{told_apart(number, self.low, self.high, digits=6)} {self.unit}"
            self._refuse(key, f"{shown.strip()} is out of range")
        if self.whole and not number.is_integer():
            shown = told_apart(number, round(number), digits=6)
            self._refuse(key, f"{shown} is not a whole number")
        return int(number) if self.whole else number

    def _refuse(self, key: str, problem: str) -> NoReturn:
        kind = "whole number" if self.whole else "number"
        fix = f"give a {kind} from {self.low:g} to {self.high:g} {self.unit}"
        raise SettingError(key, f"{problem}; {fix.strip()}")


@dataclass(frozen=True)
class Choice:
    names: tuple[str, ...]

    def checked(self, key: str, value: Any) -> str:
        name = str(value).lower().replace("_", "-")
        if name not in self.names:
            raise SettingError(key, f"'{value}' is unknown; {suggestion(name, self.names)}")
        return name


class FileName:
    """A data file. Once it is read, it stands as the hash of its contents."""

    def checked(self, key: str, value: Any) -> str:
        return str(value)


@dataclass(frozen=True)
class ChoiceOrOwn(Choice):
    """A built-in name, the user's own code as `file.py:Name`, or in Python an object of `kind`."""

    kind: type

    def checked(self, key: str, value: Any) -> Any:
        if isinstance(value, type) and issubclass(value, self.kind):
            return value()
        if isinstance(value, self.kind) or (isinstance(value, str) and ":" in value):
            return value
        return super().checked(key, value)


@dataclass(frozen=True)
class Record:
    """Further keys, which a settings dataclass of this `kind` holds. In Python they are a dict."""

    kind: type
    many: bool = False  # a list of such records

    def checked(self, key: str, value: Any) -> Any:
        if not self.many:
            return self._one(key, value)
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(self._one(key, item) for item in items) or None

    def _one(self, key: str, value: Any) -> Any:
        if isinstance(value, self.kind):
            return value
        known = rules_of(self.kind)
        if not isinstance(value, Mapping):
            raise SettingError(key, f"{value!r} is not a dict; give one with: {', '.join(known)}")
        for name in value.keys() - known.keys():
            raise SettingError(f"{key}.{name}", f"unknown key; {suggestion(str(name), known)}")
        for field in dataclasses.fields(self.kind):
            if field.default is dataclasses.MISSING and field.name not in value:
                raise SettingError(key, f"has no '{field.name}'; add it")
        return self.kind(**value)


class Options:
    """Any named values that JSON can store, for the user's own code."""

    def checked(self, key: str, value: Any) -> dict[str, Any]:
        try:
            json.dumps(options := dict(value or {}))
        except (TypeError, ValueError):
            fix = "give a dict of numbers, text, lists and dicts"
            raise SettingError(key, f"{str(value)[:60]} cannot be stored; {fix}") from None
        return options


class Pluggable:
    """What a user's goal and precoder share: a name, and `solver.options`."""

    @property
    def name(self) -> str:
        """How files and messages call it."""
        return f"{type(self).__module__}:{type(self).__name__}"

    @property
    def options(self) -> Any:
        """The mapping `solver.options`, unless the class has a member of its own by this name."""
        return vars(self).get("options", vars(self).get("_solvers_options", {}))

    @options.setter
    def options(self, own: Any) -> None:
        vars(self)["options"] = own


def with_options(choice: Any, options: dict[str, Any]) -> Any:
    """A copy of the user's goal or precoder that has these options. A name stays as it is."""
    if not isinstance(choice, Pluggable) or vars(choice).get("_solvers_options", {}) == options:
        return choice
    configured = copy.copy(choice)
    object.__setattr__(configured, "_solvers_options", options)
    return configured


class CodeNames:
    """A list of the user's own functions, each as `file.py:name`."""

    def checked(self, key: str, value: Any) -> tuple[str, ...]:
        return tuple(map(str, value))


Rule = Number | Choice | FileName | Record | Options | CodeNames


def count(high: int, low: int = 1) -> Number:
    return Number(low, high, whole=True)


def setting(rule: Rule, default: Any = dataclasses.MISSING) -> Any:
    """A dataclass field that follows `rule`. A default of None makes None a valid value."""
    return dataclasses.field(default=default, metadata={"rule": rule})


@functools.cache
def rules_of(settings_type: Any) -> dict[str, Rule]:
    fields = dataclasses.fields(settings_type)
    return {field.name: field.metadata["rule"] for field in fields if "rule" in field.metadata}


@functools.cache
def optional_names(settings_type: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(settings_type) if field.default is None}


def check_settings(settings: Any, section: str) -> None:
    """Check a frozen dataclass against its rules, and bring each value to its canonical type."""
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if "rule" in field.metadata and value is not field.default:  # a default needs no check
            checked = field.metadata["rule"].checked(f"{section}.{field.name}", value)
            object.__setattr__(settings, field.name, checked)


def values_of(settings: Any) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in rules_of(settings.__class__)}


def described(settings: Any) -> dict[str, Any]:
    """The values as plain data, for JSON."""
    return {name: _plain(value) for name, value in values_of(settings).items()}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    if isinstance(value, dict):
        return dict(value)
    if isinstance(value, str | Real | None):
        return value
    return value.name if hasattr(value, "name") else described(value)
