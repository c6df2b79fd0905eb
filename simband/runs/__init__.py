"""Train, solve and sweep: plan, resume, store."""

import shutil
import sys
import threading

from tqdm import tqdm


class Progress(tqdm):  # type: ignore[misc]
    """A bar that shows only on a terminal or in a notebook."""

    _lock = threading.RLock()  # tqdm's own is a semaphore, which kill -9 would leak
    monitor_interval = 0  # it would start a thread for good

    def __init__(self, description: str, unit: str, total: int) -> None:
        is_watched = "ipykernel" in sys.modules or (sys.stdout.isatty() and sys.stderr.isatty())
        width = shutil.get_terminal_size().columns or 80  # tqdm draws nothing where no size is set
        super().__init__(
            desc=description,
            total=total,
            unit=f" {unit}",
            disable=not is_watched,
            leave=False,
            miniters=1,
            ncols=width - 1,
            nrows=20,
        )
