"""How long-running work tells its caller where it is."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol


class Progress(Protocol):
    """A tqdm bar is one."""

    def reset(self, total: int) -> None: ...
    def update(self, n: int = 1) -> object: ...
    def set_postfix_str(self, s: str, refresh: bool) -> None: ...


Bars = Callable[[str, str], AbstractContextManager[Progress]]  # from a description and a unit
