"""How figures look: an IEEE column wide, with embedded TrueType fonts, and legible in grey."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simband.files.replacing import replace_bytes

COLUMN_INCHES = 3.5
_MARK = "Drawn by simband"
RATE_AXIS = "Sum rate (Mbit/s)"
_SETTINGS = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both come with Matplotlib
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a user's $ is a dollar sign
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.4,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
}
# Okabe and Ito's colours for colour-blind readers, then three of Paul Tol's, and a grey.
_COLOURS = (
    "#000000",
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#332288",
    "#999933",
    "#882255",
    "#777777",
)
_MARKERS = "os^vDP*X<>hp"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


@dataclass(frozen=True)
class Sheet:
    """Where a figure goes. Its files bear the `stamp` of the data that they show."""

    stem: Path
    stamp: str = ""

    def path(self, suffix: str) -> Path:
        return self.stem.with_name(f"{self.stem.name}.{suffix}")

    def of(self, plot: str) -> "Sheet":
        """The sheet of one of a file's plots. That of the rate has the file's own name."""
        name = self.stem.name if plot == "rate" else f"{self.stem.name}-{plot}"
        return replace(self, stem=self.stem.with_name(name))

    @property
    def is_current(self) -> bool:
        return self.path("png").is_file() and self.stamp.encode() in self.path("png").read_bytes()


def line_style(index: int) -> dict[str, Any]:
    """Marker and dashes tell lines apart with no help from colour."""
    colour = _COLOURS[index % len(_COLOURS)]
    return {
        "color": colour,
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[(index + 1) % len(_DASHES)],
        "markerfacecolor": "white" if index % 2 == 0 else colour,
    }


def legend_below(figure: Figure, handles: list[Any], labels: list[str]) -> None:
    """The figure grows by the legend's height, so that the legend never covers data."""
    longest = max(map(len, labels))
    columns = 3 if longest <= 15 else 2 if longest <= 30 else 1
    legend = figure.legend(
        handles,
        ["x"] * len(labels),
        loc="outside lower center",
        ncols=columns,
        handlelength=2.8,
        columnspacing=1.0,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # given directly, a label that begins with _ would be dropped
    figure.set_figheight(figure.get_figheight() + 0.15 * -(-len(labels) // columns))


def log_ticks(axes: Axes, which: str, values: Any = None) -> None:
    """A logarithmic axis with plain numbers. The default ticks would need mathtext."""
    from matplotlib import ticker

    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    if values is not None:
        axis.set_major_locator(ticker.FixedLocator(values))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


@contextlib.contextmanager
def new_figure(sheet: Sheet, height: float = 2.4) -> Iterator[Figure]:
    """A figure that is saved as PDF and PNG, the same bytes for the same data."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        figure = Figure((COLUMN_INCHES, height), layout="constrained")
        yield figure
        made_by = f"{_MARK} {sheet.stamp}".strip()
        formats = {"pdf": {"CreationDate": None, "Creator": made_by}, "png": {"Software": made_by}}
        for suffix, metadata in formats.items():
            image = io.BytesIO()
            figure.savefig(image, format=suffix, dpi=250, metadata=metadata)
            replace_bytes(sheet.path(suffix), image.getvalue(), _MARK.encode())
