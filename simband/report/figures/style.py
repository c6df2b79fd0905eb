"""How figures look, and what a user may change in that.

They are an IEEE column wide, have embedded TrueType fonts, and are legible in grey. A method's
colour, marker and dashes follow its name, so that they are alike in every figure.
"""

import contextlib
import itertools
import logging
import re
import sys
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.legend import Legend

from simband.errors import InputError, suggestion
from simband.inputs.text import read_text
from simband.store.heading import Series

LineStyle = dict[str, Any]

JOURNAL: dict[Any, Any] = {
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
_PLACES = ("below", "above", "beside", "none", *Legend.codes)
_OWN_LOOK = ("font.", "axes.", "legend.f", "lines.", "grid.", "mathtext.")  # what we restyle
_INCHES = {"": 1.0, "in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}

# Okabe and Ito's colours for colour-blind readers, and some of Paul Tol's.
_BUILT_IN = {
    "gd": ("#000000", "o", "--"),
    "du": ("#0072B2", "s", "-."),
    "mbdu": ("#D55E00", "D", "-"),
    "mbdu-steps": ("#E69F00", "^", ":"),
    "mbdu-momentum": ("#56B4E9", "v", "--"),
    "phasor": ("#009E73", "*", "-"),
    "neural": ("#004488", "H", "-"),
    "lbfgs": ("#CC79A7", "x", "-."),
    "gd-tuned": ("#332288", "<", ":"),
    "gd-backtracking": ("#999933", ">", "--"),
    "gd-halving": ("#000000", "h", ":"),
    "random": ("#777777", "+", ":"),
    # Several built-in sweeps share these names, which must not yield to each other in some.
    "cascade": ("#E69F00", "^", "-."),
    "grounded": ("#0072B2", "s", "-"),
    "free": ("#009E73", "v", "--"),
}
_COLOURS = ("#882255", "#4477AA", "#DDAA33", "#8855DD", "#117733", "#44AA99", "#33BBEE", "#663333")
_MARKERS = ("p", "P", "X", "d", "8", (4, 1, 0), (6, 1, 0), (3, 1, 0))  # the last are stars
_IN_ORDER = ("#000000", "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#332288")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


@dataclass(frozen=True)
class FigureOptions:
    settings: dict[str, Any] = field(default_factory=dict)  # Matplotlib's
    size: tuple[float, float] | None = None  # in inches, with the legend
    legend: str = "below"
    bands: bool = True  # the confidence intervals

    def line_styles(self, curves: Sequence[Series]) -> list[LineStyle]:
        """With `lines`, the method sets the marker and the value the colour and dashes.

        What a style's `axes.prop_cycle` sets goes to the drawn rows in their order.
        """
        drawn = dict.fromkeys(curve.family for curve in curves if curve.drawn)
        pens = _BUILT_IN | _by_name([name for name in drawn if name not in _BUILT_IN])
        cycle = itertools.cycle(self.settings.get("axes.prop_cycle", [{}]))
        styles = []
        for curve in curves:
            colour, marker, dashes = pens.get(curve.family, ("k", "", "-"))
            if curve.line is not None:
                colour = _IN_ORDER[curve.line % len(_IN_ORDER)]
                dashes = DASHES[curve.line % len(DASHES)]
            # Markers are hollow, so that none hides another.
            style = {"color": colour, "marker": marker, "linestyle": dashes, "fillstyle": "none"}
            styles.append(style | next(cycle) if curve.drawn else style)
        return styles

    def fill_colour(self, index: int) -> Any:
        cycle = self.settings.get("axes.prop_cycle")
        colours = (cycle and cycle.by_key().get("color")) or _IN_ORDER[1:]
        return colours[index % len(colours)]


def _by_name(names: Sequence[str]) -> dict[str, tuple[str, Any, Any]]:
    """By a hash of the name. Only if two in one figure would be alike does the later one yield."""
    styles: dict[str, tuple[str, Any, Any]] = {}
    for name in names:
        code = zlib.crc32(name.encode())
        colour = _first_free(_COLOURS, code, [style[0] for style in styles.values()])
        marker = _first_free(_MARKERS, code, [style[1] for style in styles.values()])
        styles[name] = colour, marker, DASHES[code % len(DASHES)]
    return styles


def _first_free(choices: Sequence[Any], code: int, taken: Sequence[Any]) -> Any:
    in_turn = [choices[(code + offset) % len(choices)] for offset in range(len(choices))]
    return min(in_turn, key=taken.count)


def figure_options(
    style: str | None, size: str | None, legend: str | None, bands: bool, maths: bool
) -> FigureOptions:
    """The options win over the style."""
    settings = _read_style(style) if style else {}
    if maths:
        settings["text.parse_math"] = True
    if size and settings.get("savefig.bbox") == "tight":  # it would crop the figure to another size
        settings["savefig.bbox"] = None
    place = checked_place(legend or settings.get("legend.loc", "below"), _PLACES, "--legend")
    inches = _inches(size) if size else settings.get("figure.figsize")
    return FigureOptions(settings, inches, place, bands)


def checked_place(typed: object, known: Sequence[str], key: str) -> str:
    place = str(typed).lower().replace("-", " ")
    if place not in known:
        raise InputError(f"{key}: '{place}' is unknown; {suggestion(place, known)}")
    return place


def _inches(text: str) -> tuple[float, float]:
    number = r"\s*(\d+\.?\d*)\s*"
    if found := re.fullmatch(rf"{number}[x×,]{number}(in|cm|mm|pt|)\s*", text.lower()):
        # Rounded, since Matplotlib may cut 3.999… inches down by a pixel.
        width, height = (round(float(each) * _INCHES[found[3]], 9) for each in found.groups()[:2])
        if 1 <= min(width, height) <= max(width, height) <= 30:
            return width, height
    raise InputError(f"--size {text}: give 1 to 30 inches each way, as 3.5x2.4 or 8.8x6cm")


def _read_style(name: str) -> dict[str, Any]:
    if not Path(name).exists() and name == "default":  # Matplotlib's own, which is in no library
        default = matplotlib.rcParamsDefault
        return {key: default[key] for key in default if key.startswith(_OWN_LOOK)}
    if not Path(name).exists() and name in matplotlib.style.library:
        return {str(key): value for key, value in matplotlib.style.library[name].items()}
    text = read_text(Path(name), wanted="a Matplotlib style")
    with tempfile.TemporaryDirectory() as folder, logged() as complaints:
        (clean := Path(folder, "style")).write_text(text, "utf-8")  # Matplotlib reads only UTF-8
        settings = matplotlib.rc_params_from_file(clean, use_default_template=False)
    for complaint in complaints:
        first_line = complaint.getMessage().strip().splitlines()[0]
        cause = re.sub(r" in file .*?, line", ", line", first_line)
        raise InputError(f"{name}: {cause[:200]}; write lines such as 'font.size: 9'")
    return {str(key): value for key, value in settings.items()}


@contextlib.contextmanager
def logged() -> Iterator[list[logging.LogRecord]]:
    """Collects what Matplotlib would print."""
    collector = BufferingHandler(sys.maxsize)
    collector.setLevel(logging.WARNING)
    logger = logging.getLogger("matplotlib")
    logger.addHandler(collector)
    try:
        yield collector.buffer
    finally:
        logger.removeHandler(collector)
