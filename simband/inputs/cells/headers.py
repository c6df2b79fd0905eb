"""What the columns of a cell's text table mean, however a tool spells their headers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

_NAMED = r"([^,;()\[\]]{1,80}?(?:\(\d+\))?)"
_BARE = r"((?:[XYZ]m(?:in|ax)|\d)(?:\(\d+\))?)"
_SPELLINGS = (
    rf"t?[(\[]\s*{_NAMED}\s*,\s*{_NAMED}\s*[)\]]",  # S(2,1), S(Top:1,Bottom:1)
    rf"{_BARE}, ?{_BARE}(?!\d)",  # S2,1 or SZmax(1),Zmin(2)
    r"_?([1-9])_?([1-9])(?!\d)",  # S21
)
# The letter begins a word, or is a capital after a small letter: magS21, but not bias12.
PARAMETER = re.compile(
    rf"(?:(?<![a-z])|(?-i:(?<=[a-z])(?=S)))([SYZ])(?:{'|'.join(_SPELLINGS)})", re.IGNORECASE
)

Port = tuple[str, int]  # the side of the cell, and the mode on that side
_BIASES = ("bias", "voltage", "vbias")
# The words for each role. Of the state's, an earlier one wins.
_ROLES = {
    "state": ("state", "code", *_BIASES, "config", "capacitance", "id", "index", "vb", "v"),
    "frequency": ("frequency", "freq", "frequencies", "f"),
    "real": ("real", "re"),
    "imaginary": ("imaginary", "imag", "im"),
    "phase": ("phase", "pha", "arg", "ang", "angle", "deg", "rad"),
    "loss": ("loss", "il", "attenuation"),
    "magnitude": ("magnitude", "mag", "amplitude", "amp", "abs", "gain", "transmission"),
    "incidence": ("theta", "incidence", "incident"),
}
_UNITS = {
    **{unit: unit for unit in ("hz", "khz", "mhz", "ghz", "thz", "db")},
    **dict.fromkeys(("deg", "degree", "degrees", "°", "º"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("lin", "linear"), "linear"),
}
VALUES = ("real", "imaginary", "phase", "loss", "magnitude")
FULL_WIDTH = {code + 0xFEE0: code for code in range(33, 127)}  # as East Asian keyboards type
_REFLECTION = {"reflection", "reflected", "refl", "return", "rl", "gamma", "vswr"}
_SPREAD = {"error", "err", "std", "stdev", "sigma", "deviation", "uncertainty", "tolerance"}
_IMPEDANCE = {"impedance", "imp", "z", "zref", "ohm"}
_POWER = re.compile(r"(\^|\*\*)\s*2|²|power|pwr|squared|intensity", re.IGNORECASE)
_VAGUE = {"ang", "angle", "deg", "rad", "f"}  # alone, these could name something else
_FORMS = {*_UNITS, "wrapped", "unwrapped"}  # the same value may stand in several
# The run that a column belongs to. CST writes (7) or (w=0.3), and HFSS writes - w='0.3mm'.
_RUN = re.compile(r"^\s*\((\d+)\)|\((\w+ ?=[^()]*)\)| - ((?:\s*\S+='[^']*')+)")


@dataclass(frozen=True, order=True)
class Parameter:
    source: Port
    target: Port
    name: str = field(default="", compare=False)  # as the file spells it

    @property
    def is_transmission(self) -> bool:
        return self.source[0] != self.target[0]

    @property
    def is_backward(self) -> bool:
        return self.source > self.target

    @property
    def reverse(self) -> "Parameter":
        return Parameter(self.target, self.source)


S21 = Parameter(("1", 1), ("2", 1), "S21")


def parameter_of(match: re.Match[str]) -> Parameter:
    _, target, source = filter(None, match.groups())
    return Parameter(port_of(source), port_of(target), match[0])


def port_of(name: str) -> Port:
    """HFSS writes the mode after a colon, and CST in brackets."""
    with_mode = re.fullmatch(r"(.+?)\s*[:(]\s*(\d+)\)?", name)
    return (with_mode[1].lower(), int(with_mode[2])) if with_mode else (name.lower(), 1)


class Column(NamedTuple):
    place: int
    header: str
    role: str  # a key of `_ROLES`, "reflection", "other", or "" if no word is known
    unit: str  # one of our spellings, or ""
    rank: int  # of columns with one role, the lowest wins
    meaning: set[str]
    parameter: Parameter | None
    run: str
    rival: str = ""  # another header that could be meant just as well

    @property
    def may_be_swept(self) -> bool:
        """A geometry's length or angle, say, which no word of ours names."""
        is_vague = self.role in ("phase", "frequency") and self.rank == 2
        return (is_vague or self.role in ("", "state")) and "phi" not in self.meaning


def column_of(place: int, header: str) -> Column:
    parameter = None
    run = ""
    text = header.translate(FULL_WIDTH)
    if named := PARAMETER.search(text):
        parameter = parameter_of(named)
        rest = text[named.end() :]
        if labelled := _RUN.search(rest):
            run = "".join(labelled.groups(""))
            rest = _RUN.sub("", rest)
        text = f"{text[: named.start()]} {rest}"
    words = _words(text)
    unit = next((_UNITS[word] for word in _UNITS if word in words), "linear" * ("|" in text))
    if unit in ("", "linear") and _POWER.search(text):
        unit = "power"
    is_scattering = not named or named[1] in "Ss"
    role = _role(words, unit, parameter) if is_scattering else "other"
    known = words.intersection(_ROLES.get(role, ()))
    rank = 0 if parameter else 1 if known - _VAGUE else 2
    if role == "state":  # a state's number and its bias often stand side by side
        rank = min(map(_ROLES[role].index, known))
    meaning = words - _FORMS - (known if parameter else set())
    return Column(place, header.strip(), role, unit, rank, meaning, parameter, run)


def by_role(columns: Sequence[Column]) -> dict[str, Column]:
    """The best column for each role."""
    chosen = {}
    for role in {column.role for column in columns}:
        candidates = [column for column in columns if column.role == role]
        best = min(candidates, key=lambda each: (each.rank, not each.unit))
        rivals = (
            each.header
            for each in candidates
            if each is not best
            and each.rank == best.rank
            and (each.meaning != best.meaning or each.header == best.header)
        )
        chosen[role] = best._replace(rival=next(rivals, ""))
    return chosen


def transmissions(columns: Sequence[Column]) -> dict[tuple[Parameter, str], dict[str, Column]]:
    """The columns of each transmission and run, by role."""
    groups: dict[tuple[Parameter, str], list[Column]] = {}
    values = [column for column in columns if column.role in VALUES]
    for column in values:
        if column.parameter:
            groups.setdefault((column.parameter, column.run), []).append(column)
    # Columns that name no ports are S21, unless they only complete another parameter.
    if plain := [column for column in values if not column.parameter]:
        is_s21 = not groups or (S21, "") in groups or not missing({c.role for c in plain})
        groups.setdefault((S21, "") if is_s21 else next(iter(groups)), []).extend(plain)
    return {key: by_role(group) for key, group in groups.items()}


def missing(roles: Collection[str]) -> list[str]:
    """What these roles lack to give a complex value."""
    if "real" in roles and "imaginary" in roles:
        return []
    have = {"magnitude" if role == "loss" else role for role in roles}
    return [role for role in ("magnitude", "phase") if role not in have]


def _role(words: set[str], unit: str, parameter: Parameter | None) -> str:
    roles = [role for role, names in _ROLES.items() if words.intersection(names)]
    values = [role for role in roles if role in VALUES]
    has_value = values or unit in ("db", "linear", "power")  # unlike a radius r or a thickness t
    if words & _REFLECTION or (parameter and not parameter.is_transmission):
        return "reflection"
    if words & _SPREAD or (words & _IMPEDANCE and roles[:1] in (["real"], ["imaginary"])):
        return "other"
    if parameter and not unit.endswith("hz"):
        return "phase" if unit == "deg" else (*values, "magnitude")[0]
    if has_value and words & {"r", "γ"}:
        return "reflection"
    if "incidence" in roles:
        return "incidence"
    return (*roles, "magnitude" if has_value and "t" in words else "")[0]


def _words(header: str) -> set[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zH])", " ", header.strip()).lower()
    text = re.sub(r"\b(freq|frequency|mag|magnitude|phase)([kmgt]?hz|db|deg|rad)\b", r"\1 \2", text)
    return set(re.findall(r"[a-z]+|\d+|[°ºγ]", text))
