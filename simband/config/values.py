"""From typed text to values: numbers in any notation, with units."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from simband.config.tree import Node
from simband.errors import SettingError
from simband.settings import (
    Choice,
    ChoiceOrOwn,
    CodeNames,
    FileName,
    Number,
    Options,
    Record,
    Rule,
    optional_names,
    rules_of,
)

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*([^\W\d_]*|°)")
_FRACTION = re.compile(r"(\d*\.?\d*)\s*\*?\s*(λ|lambda)\s*(?:/\s*([1-9]\d*\.?\d*))?", re.IGNORECASE)
_METRES = {"m": 0, "km": 3, "cm": -2, "mm": -3, "um": -6}
# For each base unit: its spellings, with their powers of ten.
_UNITS: dict[str, dict[str, int]] = {
    "": {},
    "Hz": {"Hz": 0, "kHz": 3, "MHz": 6, "GHz": 9, "THz": 12},
    "W": {"W": 0, "mW": -3, "uW": -6, "nW": -9, "kW": 3, "MW": 6, "dBm": -3, "dBW": 0},
    "m": _METRES,
    "λ": {"λ": 0, "lambda": 0, "wavelength": 0, "wavelengths": 0, **_METRES},
    "s": {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12},
    "dB": {"dB": 0},
    "dBi": {"dBi": 0, "dB": 0},
    "°": {"°": 0, "deg": 0, "degree": 0, "degrees": 0},
    "Ω": {"Ω": 0, "ohm": 0, "ohms": 0, "kΩ": 3, "kohm": 3},
}
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00b5": "u", "\u03bc": "u", "\u2126": "Ω"}
    | dict.fromkeys("\u2018\u2019\u201c\u201d", "")
)
_LEAST_BARE_HERTZ = 1000
_LOGARITHMIC = ("dBm", "dBW")
_FLAGS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_INFINITY = re.compile(r"([+-]?)\.?inf(inity)?")


def is_none(node: Node) -> bool:
    return node.value is None or (isinstance(node.value, str) and node.value.lower() == "none")


def read_value(node: Node, key: str, rule: Rule, wavelength: float = 1.0) -> Any:
    """The value in the rule's unit. `wavelength` in metres converts lengths that are kept in λ."""
    if isinstance(rule, Number) and rule.many and isinstance(node.value, list):
        check_units_agree(node.items(key), key, rule)
        return tuple(_read_one(item, key, rule, wavelength) for item in node.items(key))
    if isinstance(rule, FileName):
        return str(node.place.path_to(node.text(key)))
    if isinstance(rule, CodeNames):
        return tuple(item.text(key).strip() for item in node.items(key)) if node.value else ()
    if isinstance(rule, ChoiceOrOwn) and node.given:
        return node.value  # the object is looked at when it is loaded
    if isinstance(rule, Options):
        return {name: _option(each, key) for name, each in node.fields(key).items()}
    if isinstance(rule, Record):
        items = node.items(key) if rule.many else [node]
        values = [read_section(item, key, rule.kind) for item in items]
        return values if rule.many else values[0]  # whether its keys are complete is checked later
    return _read_one(node, key, rule, wavelength)


def read_section(
    node: Node, key: str, section: type, others: tuple[str, ...] = (), wavelength: float = 1.0
) -> dict[str, Any]:
    """The values that a node gives for a settings dataclass. It may have the keys `others` too."""
    rules = rules_of(section)
    values: dict[str, Any] = {}
    for name, entry in node.fields(key, [*rules, *others]).items():
        if name in rules and name in optional_names(section) and is_none(entry):
            values[name] = None
        elif name in rules:
            values[name] = read_value(entry, f"{key}.{name}", rules[name], wavelength)
    return values


def _option(node: Node, key: str) -> Any:
    """An option has no rule, so it is whatever it looks like. A word in quotes is text."""
    if node.given:
        node.refuse(key, "cannot hold code; give numbers, text, lists and mappings")
    if isinstance(node.value, dict):
        return {name: _option(each, key) for name, each in node.value.items()}
    if isinstance(node.value, list):
        return [_option(each, key) for each in node.value]
    if (quantity := as_typed(node)) and not quantity[1]:
        return int(quantity[0]) if re.fullmatch(r"[+-]?\d{1,15}", str(node.value)) else quantity[0]
    word = str(node.value).lower()
    if node.is_quoted and word not in ("true", "false"):
        return node.value
    if infinity := _INFINITY.fullmatch(word):
        return float(f"{infinity[1]}inf")
    return None if word in ("null", "none") else _FLAGS.get(word, node.value)


def as_typed(node: Node) -> tuple[float, str] | None:
    """A value's number and unit as they were written, such as (30.0, "dBm")."""
    text = node.value.translate(_LOOKALIKES).strip() if isinstance(node.value, str) else ""
    match = _quantity(text)
    return (float(match[1]), match[2]) if match else None


def check_units_agree(items: Sequence[Node], key: str, rule: Number) -> None:
    """In `[10, 20, 30 dBm]` the unit looks as if it covered all three."""
    typed = [quantity for item in items if (quantity := as_typed(item))]
    for _, unit in typed:
        # 0 is the same in every unit but dBm and dBW.
        is_linear = _spelling(unit, rule) not in _LOGARITHMIC
        bare = [number for number, own in typed if not own and not (is_linear and number == 0)]
        if bare and unit and _spelling(unit, rule) and not _same_unit(unit, rule.unit, rule):
            items[0].refuse(
                key,
                f"{bare[0]:g} has no unit, so it would be in {rule.unit}, not {unit}; "
                f"give each value its unit, as '{bare[0]:g} {unit}' or '{bare[0]:g} {rule.unit}'",
            )


def other_unit(label: str, unit: str, rule: Number) -> str:
    """The unit in a label such as 'Power (dBm)', unless it names `unit`."""
    # A single letter counts only where units go.
    pattern = r"(?:[(\[/]\s*|\bin )([^\W\d_]+)|([^\W\d_]{2,})"
    words = map("".join, re.findall(pattern, label.translate(_LOOKALIKES)))
    named = [word for word in words if _spelling(word, rule)]
    return named[0] if named and not any(_same_unit(each, unit, rule) for each in named) else ""


def _same_unit(one: str, other: str, rule: Number) -> bool:
    def meaning(typed: str) -> tuple[int | None, bool, bool]:
        unit = _spelling(typed, rule) or ""
        return _UNITS[rule.unit].get(unit), unit in _LOGARITHMIC, unit in _METRES

    return meaning(one) == meaning(other)


def read_flag(entries: dict[str, Node], field: str, key: str, default: bool = True) -> bool:
    key = f"{key}.{field}"
    word = entries[field].text(key).strip().lower() if field in entries else str(default).lower()
    if word not in (*_FLAGS, "0", "1"):
        entries[field].refuse(key, f"'{word}' is neither true nor false; write one of those")
    return _FLAGS.get(word, word == "1")


def _read_one(node: Node, key: str, rule: Number | Choice, wavelength: float) -> Any:
    if isinstance(rule, Number) and rule.many and isinstance(node.value, list | dict):
        node.refuse(key, "takes one number, or a plain list of numbers such as [30, 80]")
    text = node.text(key).translate(_LOOKALIKES).strip()
    try:
        if isinstance(rule, Choice):
            return rule.checked(key, text)
        return rule.checked(key, _number(text, key, rule, wavelength))
    except SettingError as error:
        node.refuse(key, error.problem)


def _number(text: str, key: str, rule: Number, wavelength: float) -> float:
    if text.count(",") > 1 and not re.fullmatch(r"\d{1,3}(,\d{3})+\D*", text):
        fix = f"write {bracketed(text)}" if rule.many else "give one, and let a sweep vary it"
        raise SettingError(key, f"'{text[:60]}' is several values; {fix}")
    if re.search(r"\d?,\d", text):
        as_list = f", or a list as [{text.replace(',', ', ')}]" * rule.many
        raise SettingError(
            key,
            f"'{text}' has a decimal comma or a thousands separator; "
            f"write {text.replace(',', '.')} or {text.replace(',', '')}{as_list}",
        )
    match = _quantity(text)
    if not match and rule.many and "," in text:
        raise SettingError(key, f"a list needs brackets; write [{text}]")
    if not match and re.fullmatch(r"-?[\d.]+(\s*(:|\.\.)\s*-?[\d.]+)+\s*\w*", text):
        raise SettingError(key, f"'{text[:60]}' is a range; list each value, as [1, 2, 3]")
    if not match and key == "system.noise_power" and text.lower().endswith("/hz"):
        raise SettingError(
            key,
            f"'{text[:60]}' is a density; give the power on one subcarrier, or leave it out and "
            "set system.noise_figure_db, which is added to -174 dBm/Hz",
        )
    if not match:
        raise SettingError(
            key,
            f"'{text[:60]}' is not a finite number; "
            f"give one from {rule.low:g} to {rule.high:g} {rule.unit}".rstrip(),
        )
    number = Decimal(match[1])
    typed_unit = match[2]
    if not typed_unit:
        if rule.unit == "Hz" and 0 < number < max(rule.low, _LEAST_BARE_HERTZ):
            likely = "kHz" if rule.low < _LEAST_BARE_HERTZ else "GHz" if number < 300 else "MHz"
            raise SettingError(key, f"{text} has no unit; write one, as in '{text} {likely}'")
        if rule.unit == "W" and number < 0:
            raise SettingError(key, f"{text} has no unit; write one, as in '{text} dBm'")
        return float(number)

    units = _UNITS[rule.unit]
    unit = _spelling(typed_unit, rule)
    if unit is None:
        fix = f"use one of: {', '.join(units)}" if units else "give a plain number"
        raise SettingError(key, f"'{typed_unit}' is the wrong unit here; {fix}")
    if unit in _LOGARITHMIC:
        return 10 ** min(float(number / 10 + units[unit]), 300)
    value = float(number.scaleb(units[unit]))
    return value / wavelength if rule.unit == "λ" and unit in _METRES else value


def _spelling(typed: str, rule: Number) -> str | None:
    """The unit as we write it. Letter case counts only where it tells two apart: mW and MW."""
    units = _UNITS[rule.unit]
    return typed if typed in units else next((u for u in units if u.lower() == typed.lower()), None)


def _quantity(text: str) -> re.Match[str] | None:
    if (part := _FRACTION.fullmatch(text)) and part[1] != "." and (part[3] or not part[1]):
        text = f"{float(part[1] or 1) / float(part[3] or 1)!r} λ"  # as λ/2 or 3λ/4
    return _QUANTITY.fullmatch(re.sub(r"(?<=\d)_(?=\d)", "", text))


def bracketed(text: str) -> str:
    return f"[{', '.join(part.strip() for part in text.split(','))}]"
