"""Sets the process up for many small matrices."""

import ctypes
import os
import platform
import sys
import warnings
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h

if sys.platform == "darwin" and platform.machine() == "arm64":
    # Apple's BLAS, Accelerate, sets the floating-point flags on products that are correct.
    warnings.filterwarnings("ignore", ".* encountered in (matmul|dot)$", RuntimeWarning, "simband")


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads are slower on matrices this small, fight with workers, and change the last bits."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be found too)

    return ThreadpoolController()


@cache
def keep_freed_memory() -> None:
    """Once glibc has freed one large block, it stops handing smaller ones back to the system.

    Getting them back page by page would take a tenth of the time. This block is never touched.
    """
    np.empty(30 * 2**20, np.uint8)
    # Dask sets this variable for its workers, and it switches that habit of glibc off.
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 30 * 2**20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 60 * 2**20)
