"""How the cost of one rate and gradient grows."""

from dataclasses import replace
from pathlib import Path

from benchmarks.peers import evaluation
from benchmarks.timing import side_by_side
from simband import System
from simband.report.style import Sheet, legend_below, line_style, log_ticks, new_figure

Curves = dict[str, dict[int, float]]


def measure() -> Curves:
    """Seconds for one channel, as one size at a time leaves the paper's value."""
    paper = System()
    systems = {
        "Subcarriers in each band": {
            n: replace(paper, bands=[replace(band, subcarriers=n) for band in paper.bands])
            for n in (4, 16, 64, 256, 1024)
        },
        "Layers": {n: System(layers=n) for n in (1, 2, 4, 8, 16)},
        "Atoms in a layer": {n * n: System(rows=n, columns=n) for n in (4, 7, 10, 16, 22)},
    }
    return {
        name: side_by_side({size: evaluation(system, 1) for size, system in sizes.items()}, 9)
        for name, sizes in systems.items()
    }


def draw(curves: Curves, stem: Path) -> None:
    with new_figure(Sheet(stem)) as figure:
        axes = figure.add_subplot(xlabel="Size", ylabel="One rate and gradient (ms)")
        handles = [
            axes.plot(list(curve), [1e3 * s for s in curve.values()], **line_style(index))[0]
            for index, curve in enumerate(curves.values())
        ]
        log_ticks(axes, "x")
        log_ticks(axes, "y")
        legend_below(figure, handles, list(curves))
    stem.with_suffix(".pdf").unlink()
