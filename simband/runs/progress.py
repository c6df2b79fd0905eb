"""The progress bar."""

import shutil
import sys
import warnings
from typing import Any


def progress_bar(description: str, unit: str, total: int) -> Any:
    """It shows only on a terminal or in a notebook."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in a notebook without widgets, it asks for them
        from tqdm.auto import tqdm

    is_hidden = False if "ipykernel" in sys.modules else None  # None: unless it is a terminal
    has_no_size = is_hidden is None and not shutil.get_terminal_size((0, 0)).columns
    size: Any = {"ncols": 79, "nrows": 20} if has_no_size else {}  # or tqdm would draw nothing
    return tqdm(None, description, total, leave=False, unit=f" {unit}", disable=is_hidden, **size)
