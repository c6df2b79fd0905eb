"""Measure the named tables, or all, and put them into benchmarks/README.md. Needs Linux and git."""

import os
import platform
import re
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
from benchmarks import commands  # before the next line: it notes which cores there are

os.sched_setaffinity(0, {min(commands.ALL_CORES)})  # the only sure way to hold JAX to one core

import jax  # noqa: E402
import numpy  # noqa: E402
import scipy  # noqa: E402
from threadpoolctl import threadpool_info  # noqa: E402

from benchmarks import (  # noqa: E402
    channel_goals,
    features,
    goals,
    layers,
    mixes,
    neural,
    peers,
    release,
    sizes,
    training,
    unfolded,
)
from simband.report.tables import markdown  # noqa: E402

PAGE = Path(__file__).with_name("README.md")


def hardware() -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    blas = threadpool_info()[0]
    return (
        f"{processor[1] if processor else platform.machine()}, {len(commands.ALL_CORES)} cores; "
        f"Python {platform.python_version()}, NumPy {numpy.__version__}, "
        f"SciPy {scipy.__version__}, JAX {jax.__version__}; "
        f"{blas['internal_api']} with its {blas.get('architecture')} kernels."
    )


def main() -> None:
    parts = {
        "machine": hardware,
        "sizes": sizes.table,
        "features": features.table,
        "layers": layers.table,
        "goals": goals.table,
        "unfolded": unfolded.table,
        "training": training.table,
        "neural": neural.table,
        "channel_goals": channel_goals.table,
        "peers": peers.table,
        "release": release.table,  # it has no place in the manual, and is only printed
        "mixes": mixes.table,  # likewise
    }
    names = sys.argv[1:] or list(parts)
    if unknown := [name for name in names if name not in parts]:
        raise SystemExit(f"there is no table {unknown[0]!r}; choose from {', '.join(parts)}")
    for name in names:
        text = found if isinstance(found := parts[name](), str) else markdown(found)
        print(text, end="\n\n", flush=True)
        before, start, rest = PAGE.read_text("utf-8").partition(f"<!-- {name} -->")
        if start:
            after = rest[rest.index("<!-- end -->") :]
            PAGE.write_text(f"{before}{start}\n\n{text}\n\n{after}", "utf-8")


main()
