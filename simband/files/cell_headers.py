"""What the columns of a cell table's CSV mean, from their headers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

# The words for each role. Of the state's, an earlier one wins.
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
# Columns about another parameter, or about the spread of a value.
_OTHERS = {
    *("s11", "s12", "s22", "reflection", "reflected", "refl", "return", "rl", "gamma", "vswr"),
    *("error", "err", "std", "stdev", "sigma", "deviation", "uncertainty", "tolerance"),
}
_POWER = re.compile(r"(\^|\*\*)\s*2|²|power|pwr|squared|intensity", re.IGNORECASE)
_VAGUE = {"ang", "angle", "deg", "rad", "f"}  # alone, these could name something else
_FORMS = {*_UNITS, "wrapped", "unwrapped"}  # the same value may stand in several


class Column(NamedTuple):
    place: int
    header: str
    unit: str  # one of our spellings, or ""
    rival: str = ""  # another header that could be meant just as well


class _Candidate(NamedTuple):
    rank: int  # the lowest wins
    column: Column
    meaning: set[str]


def columns_of(headers: Sequence[str]) -> dict[str, Column]:
    """The columns that are understood, by role."""
    found: dict[str, list[_Candidate]] = {}
    for place, header in enumerate(headers):
        words = _words(header)
        if _OTHERS & words:
            continue
        unit = next((_UNITS[word] for word in _UNITS if word in words), "linear" * ("|" in header))
        roles = [role for role, names in _ROLES.items() if words.intersection(names)]
        if "incidence" in roles or (unit == "deg" and "s21" in words):
            roles = ["incidence" if "incidence" in roles else "phase"]
        if unit in ("", "linear") and _POWER.search(header):
            unit = "power"
        for role in roles[:1]:
            column = Column(place, header.strip(), unit)
            found.setdefault(role, []).append(
                _Candidate(_rank(role, words), column, words - _FORMS)
            )
    return {role: _chosen(candidates) for role, candidates in found.items()}


def _words(header: str) -> set[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zH])", " ", header.strip()).lower()
    text = re.sub(r"s\(?(\d)\s*,\s*(\d)\)?", r"s\1\2", text)
    text = re.sub(r"\b(freq|frequency|mag|magnitude|phase)([kmgt]?hz|db|deg|rad)\b", r"\1 \2", text)
    return set(re.findall(r"s\d\d|[a-z]+|\d+|[°º]", text))


def _rank(role: str, words: set[str]) -> int:
    named = words.intersection(_ROLES[role])
    if role == "state":  # a state's number and its bias often stand side by side
        return min(map(_ROLES[role].index, named))
    return 0 if "s21" in words else 1 if named - _VAGUE else 2


def _chosen(candidates: list[_Candidate]) -> Column:
    best = min(candidates, key=lambda each: (each.rank, not each.column.unit))
    rivals = (
        each
        for each in candidates
        if each is not best
        and each.rank == best.rank
        and (each.meaning != best.meaning or each.column.header == best.column.header)
    )
    return best.column._replace(rival=next((each.column.header for each in rivals), ""))
