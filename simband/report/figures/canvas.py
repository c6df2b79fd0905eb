"""Where a plot is drawn: into a file, or into axes that a Python caller holds."""

import contextlib
import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.artist import getp
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.legend import Legend
from matplotlib.textpath import text_to_path

from simband.errors import InputError, SimbandWarning, warn
from simband.report.figures.style import JOURNAL, FigureOptions, checked_place, logged
from simband.store.replacing import Output, write_all

COLUMN = (3.5, 2.4)  # inches
SUFFIXES = ("pdf", "png")
_PLAIN = FigureOptions()
_MARK = "Drawn by simband"
_LEGEND_SPACING = {"handlelength": 2.8, "columnspacing": 1.0}


class NothingToDraw(InputError):
    """The result lacks what a plot shows."""


class Canvas:
    """It hands a plot its axes: new ones that fill the figure, or those that were `given`."""

    def __init__(self, figure: Any, options: FigureOptions, given: Sequence[Axes] = ()) -> None:
        self.figure = figure
        self.options = options
        self.axes = list(given)
        self._owns_figure = not given

    def panel(self, height: float = COLUMN[1], **properties: Any) -> Axes:
        (axes,) = self.panels(1, 1, height)
        axes.set(**properties)
        return axes

    def panels(self, count: int, columns: int, height: float) -> list[Axes]:
        """Row by row. A single given axes makes way for as many as are needed."""
        if len(self.axes) == count:
            return self.axes
        rows = math.ceil(count / columns)
        if not self.axes:
            grid = self.figure.add_gridspec(rows, columns)
            if not self.options.size:
                self.figure.set_figheight(height)
        elif len(self.axes) == 1 and (place := self.axes[0].get_subplotspec()):
            grid = place.subgridspec(rows, columns)
            self.axes[0].remove()
        else:
            raise InputError(f"'ax' holds {len(self.axes)} axes, but this plot needs {count}")
        self.axes = [self.figure.add_subplot(grid[index]) for index in range(count)]
        return self.axes

    def legend(self, handles: Sequence[Any], labels: Sequence[str]) -> None:
        """By default it lies below, and the figure grows by its height, so it covers no data."""
        for handle, label in zip(handles, labels, strict=True):
            handle.set_label(label)  # so that a caller's own `legend()` finds them
        place = self.options.legend
        if place == "none" or not labels:
            return
        if place == "auto":  # in one of several small panels it would cover the data
            place = "below" if self._owns_figure and len(self.axes) > 1 else "best"
        blanks = ["x"] * len(labels)
        if place in ("below", "above"):
            size = FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size_in_points()
            letters = 72 * self.figure.get_figwidth() / (0.45 * size)  # that fit across the figure
            columns = max(1, min(len(labels), int(letters // (max(map(len, labels)) + 12))))
            side = "outside lower center" if place == "below" else "outside upper center"
            legend = self.figure.legend(handles, blanks, loc=side, ncols=columns, **_LEGEND_SPACING)
            if not self.options.size:
                lines = math.ceil(len(labels) / columns)
                self.figure.set_figheight(self.figure.get_figheight() + size / 46 * lines)
        else:
            owner: Any = self.figure if place == "beside" else self.axes[0]
            place = "outside right center" if place == "beside" else place
            legend = owner.legend(handles, blanks, loc=place, **_LEGEND_SPACING)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)  # given directly, a label that begins with _ would be dropped


Draw = Callable[[Canvas], None]  # a plot, with all that it shows


def wrap_labels(axes: Axes) -> None:
    """Break a label that is longer than its axis. Maths cannot be broken."""
    lengths = np.array(axes.bbox.size) * 72 / axes.figure.dpi  # in points
    for label, length in zip((axes.xaxis.label, axes.yaxis.label), lengths, strict=True):
        text = label.get_text()
        font = label.get_fontproperties()
        width, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
        if width > length and not re.search(r"(?<!\\)\$.*\$", text):
            letters = len(text) // math.ceil(width / length) + 5  # so that the lines are alike
            label.set_text(textwrap.fill(text, letters, break_long_words=False))


class _LogLocator(ticker.Locator):
    """Several ticks on any range: even steps within a decade, else 1, 2 and 5 if there is room."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        decades = math.log10(high / low)
        if decades < 1:
            even = ticker.MaxNLocator(5, steps=(1, 2, 3, 5, 10), min_n_ticks=3)
            ticks = np.array(even.tick_values(low, high))
            return ticks[ticks > 0]
        has_room = decades < max(2, axis.get_tick_space() / 3)
        return ticker.LogLocator(subs=(1, 2, 5) if has_room else (1,)).tick_values(low, high)


def log_ticks(axes: Axes, which: str, values: Any = None) -> None:
    """A logarithmic axis with plain numbers. The default ticks would need mathtext."""
    getattr(axes, f"set_{which}scale")("log", nonpositive="clip")
    axis = getattr(axes, f"{which}axis")
    if values is not None:
        axis.set_major_locator(ticker.FixedLocator(values))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(_LogLocator())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def figure_name(result: str, plot: str) -> str:
    """The plot of the rate has the result's own name."""
    return result if plot == "rate" else f"{result}-{plot}"


def save_figure(
    draw: Draw,
    stem: Path,
    options: FigureOptions = _PLAIN,
    stamp: str = "",
    suffixes: Sequence[str] = SUFFIXES,
    is_named: bool = False,
) -> list[Path]:
    """The same data give the same bytes. The files bear the `stamp` of the data that they show."""
    made_by = f"{_MARK} {stamp}".strip()
    metadata = {"pdf": {"CreationDate": None, "Creator": made_by}, "png": {"Software": made_by}}
    images = {suffix: io.BytesIO() for suffix in suffixes}
    layers: Any = ["default", JOURNAL, options.settings]
    with matplotlib.style.context(layers), _font_troubles_named(stem):
        figure = Figure(options.size or COLUMN, layout="constrained")
        draw(Canvas(figure, options))
        try:
            for suffix, image in images.items():
                figure.savefig(image, format=suffix, metadata=metadata[suffix.lower()])
        except (ValueError, RuntimeError) as error:
            if not options.settings:
                raise
            by_tex = re.search(r"^!.*", str(error), re.MULTILINE)  # LaTeX's own reason, far down
            cause = by_tex[0] if by_tex else " ".join(str(error).split())[:160]
            raise InputError(
                f"{stem}: cannot be drawn in this style ({cause}); "
                "fix the maths in its labels, or the style"
            ) from None
    outputs = [
        Output(Path(f"{stem}.{suffix}"), image.getvalue(), _MARK.encode(), is_named)
        for suffix, image in images.items()
    ]
    write_all(outputs)
    return [output.path for output in outputs]


@contextlib.contextmanager
def callers_canvas(ax: Any, bands: bool, legend: str) -> Iterator[Canvas]:
    """Given axes keep their style. A new figure has ours, but for what the caller has set."""
    current: Any = matplotlib.rcParams
    default: Any = matplotlib.rcParamsDefault
    own = {
        key: current[key] for key in (*JOURNAL, "axes.prop_cycle") if current[key] != default[key]
    }
    place = checked_place(legend, ("auto", "none", *Legend.codes), "legend")
    options = FigureOptions(own, legend=place, bands=bands)
    if ax is not None:
        given = list(np.ravel(ax))
        if not given or not all(isinstance(each, Axes) for each in given):
            raise InputError(f"'ax' is a {type(ax).__name__}; give axes, as from plt.subplots()")
        if cycle := _own_cycle(given[0]):
            options.settings["axes.prop_cycle"] = matplotlib.rcsetup.cycler(**cycle)
        yield Canvas(given[0].figure, options, given)
        return
    from matplotlib import pyplot

    # It is made first, since a notebook's backend must not start inside a style that is undone.
    figure = pyplot.figure(figsize=COLUMN, dpi=150, layout="constrained")
    try:
        style: Any = JOURNAL | own | {"text.parse_math": current["text.parse_math"]}
        with matplotlib.rc_context(style):
            yield Canvas(figure, options)
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
    except BaseException:
        pyplot.close(figure)
        raise


def _own_cycle(axes: Axes) -> dict[str, list[Any]]:
    """What `set_prop_cycle` has changed. Matplotlib tells that only through the lines it draws."""
    nothing = np.empty((0, 60))  # whole rounds of the usual cycles, which so keep their place
    lines = axes.plot(nothing)
    usual = Figure().add_subplot().plot(nothing)
    for line in lines:
        line.remove()
    cycle = {}
    for key in ("color", "linestyle", "linewidth", "marker"):
        values = [getp(line, key) for line in lines]
        if set(map(str, values)) != {str(getp(line, key)) for line in usual}:
            cycle[key] = values
    return cycle


@contextlib.contextmanager
def _font_troubles_named(stem: Path) -> Iterator[None]:
    """Matplotlib warns once for each missing letter, and logs each use of a missing font."""
    with warnings.catch_warnings(record=True) as caught, logged() as records:
        warnings.simplefilter("always")
        yield
    warn(*(str(each.message) for each in caught if each.category is SimbandWarning))
    said = "\n".join([*(each.getMessage() for each in records), *(str(w.message) for w in caught)])
    codes = set(map(int, re.findall(r"^Glyph (\d+)", said, re.MULTILINE)))
    if letters := "".join(chr(code) for code in sorted(codes) if chr(code).isprintable()):
        warn(
            f"{stem}: the font cannot draw '{letters[:20]}'; "
            "name one that can as font.family in a --style file"
        )
    # With the PDF core fonts, Matplotlib also reports fonts that are installed but not among them.
    missing = set(re.findall(r"family '(.*?)' not found", said))
    for font in missing - {installed.name for installed in fontManager.ttflist}:
        warn(f"the font '{font}' is not installed, so another is used")
