"""The progress bar."""

import sys
import warnings
from typing import Any


def progress_bar(description: str, unit: str, total: int) -> Any:
    """It shows only on a terminal or in a notebook."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in a notebook without widgets, it asks for them
        from tqdm.auto import tqdm

    is_in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    is_hidden = False if is_in_notebook else None  # None: unless it is a terminal
    size: Any = {"ncols": 79, "nrows": 20} if is_hidden is None else {}  # some terminals tell none
    return tqdm(None, description, total, leave=False, unit=f" {unit}", disable=is_hidden, **size)
