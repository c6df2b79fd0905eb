"""Network parameters, known by their ports however a tool spells them."""

import re
from dataclasses import dataclass, field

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
