"""How long-running work tells its caller where it is."""

from typing import Protocol


class Progress(Protocol):
    """A tqdm bar is one."""

    def reset(self, total: int) -> None: ...
    def update(self, n: int = 1) -> object: ...
