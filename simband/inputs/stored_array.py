"""An array in a file, whatever the format."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from simband.arrays import Array
from simband.errors import InputError
from simband.machine import check_memory, process_bytes

_BLOCK_BYTES = 2**25


class StoredArray:
    """It is read in blocks of its first axis, so that it need not fit in memory.

    `rows_together` are those that the file cannot give apart, as in a compressed chunk.
    """

    def __init__(
        self,
        name: str,
        shape: tuple[int, ...],
        read: Callable[[slice], Array],
        rows_together: int = 1,
    ) -> None:
        self.name = name
        self.shape = shape
        self._read = read
        row_bytes = 16 * max(1, math.prod(shape[1:]))
        self._block = rows_together * max(1, _BLOCK_BYTES // (row_bytes * rows_together))
        self._block = max(1, min(self._block, process_bytes() // (8 * row_bytes)))
        self._held: tuple[int, Array] | None = None

    def read(self, rows: slice = slice(None)) -> Array:
        first, stop, _ = rows.indices(self.shape[0] if self.shape else 1)
        check_size(self.name, (stop - first, *self.shape[1:]))
        with reading(f"'{self.name}' is damaged"):
            if not self.shape or stop <= first:
                return self._read(rows)
            starts = range(first - first % self._block, stop, self._block)
            parts = [self._block_at(at)[max(first - at, 0) : stop - at] for at in starts]
            return np.concatenate(parts)

    def _block_at(self, start: int) -> Array:
        if self._held is None or self._held[0] != start:
            self._held = None  # free it first
            self._held = start, self._read(slice(start, start + self._block))
        return self._held[1]


Openers = dict[str, Callable[[str], StoredArray]]  # by the name in the file; given ours


def in_memory(name: str, values: Array) -> StoredArray:
    check_numeric(name, values.dtype)
    return StoredArray(name, values.shape, lambda rows: values[rows] if values.ndim else values)


@contextlib.contextmanager
def reading(problem: str = "is damaged", fix: str = "save it again") -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    except Exception as error:  # each library has its own errors for a broken file
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{problem} ({cause}); {fix}") from None


def check_numeric(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "iufc":
        raise InputError(
            f"'{name}' holds text, objects, cells or structs; save it as plain numbers"
        )


def check_size(name: str, shape: tuple[int, ...]) -> None:
    check_memory(32 * math.prod(shape), f"'{name}' of shape {shape}", "save less of it")
