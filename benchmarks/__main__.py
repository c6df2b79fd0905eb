"""Measure everything, print it, and put it into docs/performance.md. Needs Linux."""

import os
import platform
import re
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
from benchmarks import commands  # before the next line: it notes which cores there are

os.sched_setaffinity(0, {min(commands.ALL_CORES)})  # the only sure way to hold JAX to one core

import jax  # noqa: E402
import numpy  # noqa: E402
import scipy  # noqa: E402
from threadpoolctl import threadpool_info  # noqa: E402

from benchmarks import peers, profiling, scaling  # noqa: E402
from simband.report.tables import markdown  # noqa: E402

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_MEASURED = re.compile(r"(?<=<!-- measured -->\n).*(?=<!-- end -->)", re.DOTALL)


def at_least(work: str, measured: float, target: float) -> list[str]:
    return [work, f"≥ {target:g}×", f"{measured:.3g}×", "met" if measured >= target else "missed"]


def at_most(work: str, measured: float, target: float, unit: str) -> list[str]:
    verdict = "met" if measured <= target else "missed"
    return [work, f"≤ {target:g}{unit}", f"{measured:.3g}{unit}", verdict]


def hardware() -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    blas = threadpool_info()[0]
    return (
        f"{processor[1] if processor else platform.machine()}, {len(commands.ALL_CORES)} cores; "
        f"Python {platform.python_version()}, NumPy {numpy.__version__}, "
        f"SciPy {scipy.__version__}, JAX {jax.__version__}; "
        f"{blas['internal_api']} with its {blas.get('architecture')} kernels."
    )


def against_peers() -> tuple[list[list[str]], list[list[str]]]:
    """Rows for the table of targets, and the table of times."""
    works = {
        "Rate and gradient, in a batch of 20": peers.rate_and_gradient(20),
        "Rate and gradient, one channel alone": peers.rate_and_gradient(1),
        "Training step, MBDU, T = 6, batch of 2": peers.training_step(),
    }
    targets = {peers.INVERSES: 30, peers.DENSE: 10, peers.WAVE: 2, peers.REDUCED: 2}
    rows = [
        at_least(f"{work}: against {peer}", seconds[peer] / seconds[peers.OURS], target)
        for work, (seconds, _) in works.items()
        for peer, target in targets.items()
        if peer in seconds
    ]
    _, errors = next(iter(works.values()))
    rows.append(at_most("Error of the gradient, over 20 channels", errors[peers.OURS], 1e-6, ""))
    times = [["ms", *works]] + [
        [name, *(f"{1e3 * s[name]:.3g}" if name in s else "" for s, _ in works.values())]
        for name in (peers.OURS, *targets)
    ]
    worst = (f"{max(errors.values()):.0e}" for _, errors in works.values())
    return rows, [*times, ["Largest relative difference between the gradients", *worst]]


def at_scale() -> list[list[str]]:
    curves = scaling.measure()
    scaling.draw(curves, PAGE.with_name("scaling"))
    subcarriers, layers = curves["Subcarriers in each band"], curves["Layers"]
    large, training = commands.large_solve(), commands.large_training()
    few, many = (commands.memory_by_channels(count).gigabytes for count in (200, 10_000))
    speedup, same_bits = commands.two_workers()
    name = "16×16 atoms, 4 layers, 4 users and antennas, 2 × 1,024 subcarriers, one channel"
    return [
        at_most(
            "256 subcarriers in each band against 4", subcarriers[256] / subcarriers[4], 8, "×"
        ),
        at_most("16 layers against 4", layers[16] / layers[4], 5.5, "×"),
        at_most(f"{name}: time", large.seconds, 120, " s"),
        at_most("The same: memory", large.gigabytes, 4, " GB"),
        at_most("Training with 506 atoms in a layer: memory", training.gigabytes, 4, " GB"),
        at_most("Memory for 10,000 test channels against 200", many / few, 1.1, "×"),
        at_least(
            "Two workers against one, on T_vs_rate with 4 epochs, start-up included", speedup, 1.8
        ),
        [
            "Two workers give the same bits",
            "yes",
            *(("yes", "met") if same_bits else ("no", "missed")),
        ],
        at_most("simband --help", commands.help_seconds(), 0.3, " s"),
    ]


def profiles() -> list[list[str]]:
    columns = {
        "Batch of 20": profiling.shares(peers.evaluation(peers.System(), 20), 50),
        "One channel": profiling.shares(peers.evaluation(peers.System(), 1), 1000),
        "Training step": profiling.shares(peers.our_training_step(), 100),
    }
    rows = [[part, *(f"{c[part]:.0%}" for c in columns.values())] for part in profiling.PART_NAMES]
    return [["Share of the time", *columns], *rows]


def main() -> None:
    targets, times = against_peers()
    tables = [[["Work", "Target", "Measured", "Result"], *targets, *at_scale()], times, profiles()]
    text = "\n\n".join([hardware(), *map(markdown, tables)]) + "\n"
    print(text)
    PAGE.write_text(_MEASURED.sub(lambda _: f"\n{text}\n", PAGE.read_text("utf-8")), "utf-8")


main()
