"""What the columns of a cell table's CSV mean, from their headers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

# The words for each role. A column named by an earlier word wins.
_ROLES = {
    "state": (
        "state",
        "code",
        "bias",
        "voltage",
        "vbias",
        "config",
        "capacitance",
        "id",
        "index",
        "vb",
        "v",
    ),
    "frequency": ("frequency", "freq", "frequencies", "f"),
    "real": ("real", "re"),
    "imaginary": ("imaginary", "imag", "im"),
    "phase": ("phase", "pha", "arg", "ang", "angle", "deg", "rad"),
    "loss": ("loss", "il", "attenuation"),
    "magnitude": ("magnitude", "mag", "amplitude", "amp", "abs", "gain", "s21", "transmission"),
    "incidence": ("theta", "incidence", "incident"),
}
_UNITS = {
    **{unit: unit for unit in ("hz", "khz", "mhz", "ghz", "thz", "db")},
    **dict.fromkeys(("deg", "degree", "degrees", "°", "º"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("lin", "linear"), "linear"),
}
_OTHER_PARAMETERS = {"s11", "s12", "s22", "reflection"}


class Column(NamedTuple):
    place: int
    header: str
    unit: str  # one of our spellings, or ""


def columns_of(headers: Sequence[str]) -> dict[str, Column]:
    """The columns that are understood, by role."""
    found: dict[str, tuple[int, Column]] = {}
    for place, header in enumerate(headers):
        text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zH])", " ", header.strip()).lower()
        text = re.sub(r"s\(?(\d)\s*,\s*(\d)\)?", r"s\1\2", text)
        text = re.sub(
            r"\b(freq|frequency|mag|magnitude|phase)([kmgt]?hz|db|deg|rad)\b", r"\1 \2", text
        )
        words = re.findall(r"s\d\d|[a-z]+|[°º]", text)
        if _OTHER_PARAMETERS.intersection(words):
            continue
        unit = next((_UNITS[word] for word in words if word in _UNITS), "")
        if "|" in text and not unit:
            unit = "linear"
        roles = [role for role, names in _ROLES.items() if set(names).intersection(words)]
        if "incidence" in roles or (unit == "deg" and "s21" in words):
            roles = ["incidence" if "incidence" in roles else "phase"]
        for role in roles[:1]:
            rank = min((_ROLES[role].index(w) for w in words if w in _ROLES[role]), default=99)
            if role not in found or rank < found[role][0]:
                found[role] = rank, Column(place, header.strip(), unit)
    return {role: column for role, (_, column) in found.items()}
