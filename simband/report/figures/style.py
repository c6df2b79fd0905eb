"""How figures look: an IEEE column wide, with embedded TrueType fonts, and legible in grey."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager

from simband.errors import InputError, SimbandWarning, warn
from simband.files.replacing import replace_bytes
from simband.report.figures.options import FigureOptions, logged

COLUMN_INCHES = 3.5
_MARK = "Drawn by simband"
_SETTINGS = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both come with Matplotlib
    "font.size": 8,
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
    "savefig.dpi": 250,
    "text.parse_math": False,  # a user's $ is a dollar sign
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.4,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.8,
}


@dataclass(frozen=True)
class FigureFile:
    """Where a figure goes. Its files bear the `stamp` of the data that they show."""

    stem: Path
    stamp: str = ""
    options: FigureOptions = field(default_factory=FigureOptions)
    suffixes: tuple[str, ...] = ("pdf", "png")

    def path(self, suffix: str) -> Path:
        return self.stem.with_name(f"{self.stem.name}.{suffix}")

    def of(self, plot: str) -> "FigureFile":
        """Where one of a result's plots goes. The plot of the rate has the result's own name."""
        name = self.stem.name if plot == "rate" else f"{self.stem.name}-{plot}"
        return replace(self, stem=self.stem.with_name(name))

    @property
    def is_current(self) -> bool:
        return self.path("png").is_file() and self.stamp.encode() in self.path("png").read_bytes()


def add_legend(
    figure: Figure, handles: list[Any], labels: list[str], options: FigureOptions
) -> None:
    """By default it lies below, and the figure grows by its height, so that it covers no data."""
    if options.legend == "none" or not labels:
        return
    blanks, spacing = ["x"] * len(labels), {"handlelength": 2.8, "columnspacing": 1.0}
    size = FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size_in_points()
    if options.legend in ("below", "above"):
        letters = 72 * figure.get_figwidth() / (0.45 * size)  # that fit across the figure
        columns = max(1, min(len(labels), int(letters // (max(map(len, labels)) + 12))))
        side = "lower" if options.legend == "below" else "upper"
        legend = figure.legend(
            handles, blanks, loc=f"outside {side} center", ncols=columns, **spacing
        )  # type: ignore[call-overload]
        if not options.size:
            figure.set_figheight(figure.get_figheight() + size / 46 * -(-len(labels) // columns))
    elif options.legend == "beside":
        legend = figure.legend(handles, blanks, loc="outside right center", **spacing)  # type: ignore[call-overload]
    else:
        legend = figure.axes[0].legend(handles, blanks, loc=options.legend, **spacing)  # type: ignore[call-overload]
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # given directly, a label that begins with _ would be dropped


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
def new_figure(file: FigureFile, height: float = 2.4) -> Iterator[Figure]:
    """A figure that is saved as PDF and PNG, the same bytes for the same data."""
    layers = ["default", _SETTINGS, file.options.settings]
    with matplotlib.style.context(layers), _font_troubles_named(file):  # type: ignore[arg-type]
        figure = Figure(file.options.size or (COLUMN_INCHES, height), layout="constrained")
        yield figure
        made_by = f"{_MARK} {file.stamp}".strip()
        formats = {"pdf": {"CreationDate": None, "Creator": made_by}, "png": {"Software": made_by}}
        images = {
            suffix: _rendered(figure, file, suffix, formats[suffix.lower()])
            for suffix in file.suffixes
        }
    for suffix, image in images.items():
        replace_bytes(file.path(suffix), image, _MARK.encode())


def _rendered(figure: Figure, file: FigureFile, suffix: str, metadata: Any) -> bytes:
    image = io.BytesIO()
    try:
        figure.savefig(image, format=suffix, metadata=metadata)
    except (ValueError, RuntimeError) as error:
        if not file.options.settings:
            raise
        by_tex = re.search(r"^!.*", str(error), re.MULTILINE)  # LaTeX's own reason, far down
        cause = by_tex[0] if by_tex else " ".join(str(error).split())[:160]
        raise InputError(
            f"{file.stem}: cannot be drawn in this style ({cause}); "
            "fix the maths in its labels, or the style"
        ) from None
    return image.getvalue()


@contextlib.contextmanager
def _font_troubles_named(file: FigureFile) -> Iterator[None]:
    """Matplotlib warns once for each missing letter, and logs each use of a missing font."""
    with warnings.catch_warnings(record=True) as caught, logged() as messages:
        warnings.simplefilter("always")
        yield
    warn(*(str(each.message) for each in caught if each.category is SimbandWarning))
    messages += [str(each.message) for each in caught]
    codes = {int(found[1]) for each in messages if (found := re.match(r"Glyph (\d+)", each))}
    if letters := "".join(chr(code) for code in sorted(codes) if chr(code).isprintable()):
        warn(
            f"{file.stem}: the font cannot draw '{letters[:20]}'; "
            "name one that can as font.family in a --style file"
        )
    # With the PDF core fonts, Matplotlib also reports fonts that are installed but not among them.
    missing = {
        found[1] for each in messages if (found := re.search(r"family '(.*?)' not found", each))
    }
    for font in missing - {installed.name for installed in fontManager.ttflist}:
        warn(f"the font '{font}' is not installed, so another is used")
