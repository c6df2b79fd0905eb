"""What a user may change in how figures look."""

import contextlib
import logging
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.legend import Legend

from simband.errors import InputError, suggestion
from simband.files.inputs.text import read_text

_PLACES = ("below", "above", "beside", "none", *Legend.codes)
_OWN_LOOK = ("font.", "axes.", "legend.f", "lines.", "grid.", "mathtext.")  # what we restyle
_INCHES = {"": 1.0, "in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}


@dataclass(frozen=True)
class FigureOptions:
    settings: dict[str, Any] = field(default_factory=dict)  # Matplotlib's
    size: tuple[float, float] | None = None  # in inches, with the legend
    legend: str = "below"
    bands: bool = True  # the confidence intervals


def figure_options(
    style: str | None, size: str | None, legend: str | None, bands: bool, maths: bool
) -> FigureOptions:
    """The options win over the style."""
    settings = _read_style(style) if style else {}
    if maths:
        settings["text.parse_math"] = True
    if size and settings.get("savefig.bbox") == "tight":  # it would crop the figure to another size
        settings["savefig.bbox"] = None
    place = (legend or str(settings.get("legend.loc", "below"))).lower().replace("-", " ")
    if place not in _PLACES:
        raise InputError(f"--legend: '{place}' is unknown; {suggestion(place, _PLACES)}")
    return FigureOptions(
        settings, _inches(size) if size else settings.get("figure.figsize"), place, bands
    )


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
        cause = re.sub(r" in file .*?, line", ", line", complaint.strip().splitlines()[0])
        raise InputError(f"{name}: {cause[:200]}; write lines such as 'font.size: 9'")
    return {str(key): value for key, value in settings.items()}


@contextlib.contextmanager
def logged() -> Iterator[list[str]]:
    """Collects what Matplotlib would print."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    logger, collector = logging.getLogger("matplotlib"), Collector(logging.WARNING)
    logger.addHandler(collector)
    try:
        yield messages
    finally:
        logger.removeHandler(collector)
