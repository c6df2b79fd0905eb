"""A method's colour, marker and dashes. They follow its name, so they are alike in every figure."""

import zlib
from collections.abc import Sequence
from typing import Any

from simband.files.results.sweep_file import Series

LineStyle = dict[str, Any]

# Okabe and Ito's colours for colour-blind readers, and some of Paul Tol's.
_BUILT_IN = {
    "gd": ("#000000", "o", "--"),
    "du": ("#0072B2", "s", "-."),
    "mbdu": ("#D55E00", "D", "-"),
    "mbdu-steps": ("#E69F00", "^", ":"),
    "mbdu-momentum": ("#56B4E9", "v", "--"),
    "phasor": ("#009E73", "*", "-"),
    "lbfgs": ("#CC79A7", "x", "-."),
    "gd-tuned": ("#332288", "<", ":"),
    "gd-backtracking": ("#999933", ">", "--"),
    "gd-halving": ("#000000", "h", ":"),
    "random": ("#777777", "+", ":"),
}
_COLOURS = ("#882255", "#4477AA", "#DDAA33", "#8855DD", "#EE6677", "#AA4499", "#33BBEE", "#663333")
_MARKERS = ("p", "P", "X", "d", "1", (4, 1, 0), (6, 1, 0), (3, 1, 0))  # the last are stars
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_IN_ORDER = ("#000000", "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#332288")


def line_styles_for(curves: Sequence[Series]) -> list[LineStyle]:
    """With `lines`, the method sets the marker and the value the colour and dashes."""
    families = {curve.family: curve.drawn for curve in curves}
    own = _by_name([name for name, drawn in families.items() if drawn and name not in _BUILT_IN])
    styles = []
    for curve in curves:
        colour, marker, dashes = _BUILT_IN.get(curve.family) or own.get(
            curve.family, ("k", "", "-")
        )
        if curve.line is not None:
            colour, dashes = colour_in_order(curve.line), _DASHES[curve.line % len(_DASHES)]
        # Markers are hollow, so that none hides another.
        styles.append(
            {"color": colour, "marker": marker, "linestyle": dashes, "markerfacecolor": "none"}
        )
    return styles


def colour_in_order(index: int) -> str:
    return _IN_ORDER[index % len(_IN_ORDER)]


def _by_name(names: Sequence[str]) -> dict[str, tuple[str, Any, Any]]:
    """By a hash of the name. Only if two in one figure would be alike does the later one yield."""
    styles: dict[str, tuple[str, Any, Any]] = {}
    for name in names:
        code = zlib.crc32(name.encode())
        colour = _first_free(_COLOURS, code, [style[0] for style in styles.values()])
        marker = _first_free(_MARKERS, code, [style[1] for style in styles.values()])
        styles[name] = colour, marker, _DASHES[code % len(_DASHES)]
    return styles


def _first_free(choices: Sequence[Any], code: int, taken: Sequence[Any]) -> Any:
    in_turn = [choices[(code + offset) % len(choices)] for offset in range(len(choices))]
    return min(in_turn, key=taken.count)
