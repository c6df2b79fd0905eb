"""What a sweep says of itself. Its configuration and its stored result both have it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from simband.objective.measures import RATE

RATE_UNITS = (RATE, "bit/s/Hz")
# The groups of the built-in sweeps, in the order in which they are shown.
GROUPS = {
    "paper": "The paper's three figures",
    "claims": "The paper's claims under other readings, and on the preset multiband",
    "baselines": "A SIM beside hybrid and digital arrays, with a table of costs",
    "classic": "The cascade model of An et al.",
    "grounded": "The circuit with ground planes",
    "goals": "Efficiency, fairness and sensing",
    "mimo": "A stack at each end of a link",
    "learned": "Learned solvers, ours and a user's",
    "extras": "All solvers on the paper's system",
    "design": "Layers, atoms, pitch, phase bits and more",
}


@dataclass(frozen=True)
class Claim:
    """The `measure` of `method` is better than `factor` times that of each method in `beats`."""

    text: str
    method: str = ""
    beats: tuple[str, ...] = ()
    factor: float = 1.0
    at: tuple[int, ...] = ()  # the points, by index
    against_at: int | None = None  # the others' point, if it is not the same one
    measure: str = "rate"
    better: str = "higher"  # or "lower"
    lacks: str = ""  # what it names, and the sweep no longer has
    not_tested: str = ""  # why it gets no verdict
    figure: str = ""  # of the paper that makes it. Such a claim is a row of the table of claims


class Series(NamedTuple):
    """How a row of the sweep is drawn."""

    family: str  # its method's name, which is the same for all of the sweep's `lines`
    line: int | None = None  # the index of its value in `lines`
    drawn: bool = True


@dataclass(frozen=True, kw_only=True)
class Heading:
    """What a sweep says of itself, and its result takes over."""

    name: str
    group: str = ""
    title: str = ""
    description: str = ""
    reading: str = ""  # its column in the table of claims
    modified: tuple[str, ...] = ()  # what was changed after its wording was written
    reference: str = ""  # the method that the others are measured by
    vary: tuple[str, ...] = ()
    axis: str = ""
    unit: str = ""  # of the points
    shown: tuple[float, ...] = ()  # the points in the unit of `axis`, if that is not `unit`

    plots: tuple[str, ...] = ("rate",)
    plot_points: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # if not the last
    log_axes: Mapping[str, str] = field(default_factory=dict)  # by plot: "x", "y" or "xy"
    heatmap_measure: str = ""  # if it is not the first of the tables
    claims: tuple[Claim, ...] = ()
    rate_unit: str = RATE  # for showing; the arrays are in Mbit/s
