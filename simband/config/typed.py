"""One value as the user wrote it, for the checks that must name its place."""

from dataclasses import dataclass
from typing import NoReturn

from simband.config.tree import Node
from simband.config.values import is_none


@dataclass(frozen=True)
class TypedSetting:
    key: str
    _node: Node
    setter: str = ""  # the part of the sweep that sets it, or "" for the file and the command line
    is_preset: bool = False  # whether it only comes with a preset

    @property
    def place(self) -> str:
        """The file and the line, or the option."""
        return str(self._node.place)

    @property
    def is_option(self) -> bool:
        """Whether it is on the command line."""
        return self._node.place.is_option

    @property
    def word(self) -> str:
        """Its value in lower case."""
        return str(self._node.value).lower()

    @property
    def is_off(self) -> bool:
        """Whether its value is null or 0."""
        return is_none(self._node) or self.word == "0"

    def refuse(self, problem: str) -> NoReturn:
        self._node.refuse(self.key, problem)
