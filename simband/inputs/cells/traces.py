"""From the traces that files hold to one transmission for each state, on one frequency grid."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simband.arrays import Array
from simband.errors import InputError, warn
from simband.inputs.cells.headers import S21, Parameter, missing

EXAMPLE = "state, frequency (GHz), magnitude (dB), phase (deg)"
RUN, POSITION = "the run", "the position"  # labels that serve where no setting varies
_SAME_VALUE = 0.05  # repeated measurements may differ by this much
_MOST_RADIANS = 60  # even unwrapped, a cell's phase is rarely larger
_MOST_RADIANS_IN_A_TURN = 6.3  # 2π, as it is rounded
_AS_STRONG = 0.8  # of the strongest power, so that noise does not choose between polarisations
_CARTESIAN = {"real", "imaginary"}
_SECOND_HALVES = ("phase", "imaginary")
_SILENT = 1e-6  # a mean power that carries no wave

State = tuple[str, ...]
Response = dict[float, complex]  # by frequency in Hz
_FEW = 0.1  # a state that differs from the common grid in a larger share has its own
_FAINTEST = 1e-12  # a state that passes nothing still needs a logarithm


class Reach(NamedTuple):
    """The largest phase in a column, which shows whether its unit is likely."""

    largest: float
    unit: str
    header: str


@dataclass(frozen=True)
class Trace:
    """One transmission in one table. The arrays and labels have an entry for each row."""

    file: Path
    parameter: Parameter
    part: str  # "whole", "real", "imaginary", "magnitude", or "phase" as a phasor
    frequencies: Array
    values: Array
    labels: dict[str, list[str]]  # what may tell the states apart, by name
    angles: Array  # of incidence
    reach: Reach | None = None
    constants: dict[str, list[str]] = field(default_factory=dict)  # labels with a single value

    @property
    def power(self) -> float:
        sizes = np.abs(self.values[np.isfinite(self.values)])
        return float(np.mean(sizes.clip(max=2) ** 2)) if len(sizes) else 0.0


def by_state(traces: list[Trace], path: Path) -> dict[str, Response]:
    """The transmission that carries the wave, with the states in their natural order."""
    chosen = _carrier(traces, path)
    angle = _incidence(traces, path)
    _check_phase_unit([trace for trace in traces if trace.parameter == chosen], path)
    parts: dict[State, dict[str, Response]] = {}
    for trace, states in zip(traces, _states(traces, path), strict=True):
        for row in np.flatnonzero(np.isclose(trace.angles, angle, equal_nan=True)):
            own = parts.setdefault(states[row], {})
            if trace.parameter != chosen:
                continue
            # Ten digits, so that a frequency is the same one whichever unit it was written in.
            frequency = float(f"{trace.frequencies[row]:.10g}")
            value = complex(trace.values[row])
            response = own.setdefault(trace.part, {})
            if abs(response.get(frequency, value) - value) > _SAME_VALUE:
                raise InputError(
                    f"{trace.file}: state {', '.join(states[row])} has distinct values at "
                    f"{frequency:g} Hz; keep only one, or tell them apart in a column 'state'"
                )
            response[frequency] = value
    responses = {}
    for state in sorted(parts, key=lambda state: [*map(_natural_order, state)]):
        name = ", ".join(state)
        if lacks := _lacks(set(parts[state])):
            raise InputError(f"{path}: state {name} lacks the {lacks} of {chosen.name}; export it")
        responses[name] = _joined(parts[state])
    return responses


def _lacks(parts: set[str]) -> str:
    if "whole" in parts or not missing(parts):
        return ""
    if parts & _CARTESIAN:
        return f"{(_CARTESIAN - parts).pop()} part"
    return " and ".join(missing(parts))


def _joined(parts: dict[str, Response]) -> Response:
    sizes, phasors = parts.get("magnitude", {}), parts.get("phase", {})
    products = {f: sizes.get(f, np.nan) * phasors.get(f, np.nan) for f in sizes | phasors}
    real, imaginary = parts.get("real", {}), parts.get("imaginary", {})
    sums = {f: real.get(f, np.nan) + 1j * imaginary.get(f, np.nan) for f in real | imaginary}
    return (sums if missing(parts.keys() - _CARTESIAN) else products) | parts.get("whole", {})


def _carrier(traces: list[Trace], path: Path) -> Parameter:
    powers = {}
    lacks = ""
    for parameter in sorted({trace.parameter for trace in traces}):
        own = [trace for trace in traces if trace.parameter == parameter]
        if lacking := _lacks({trace.part for trace in own}):
            lacks = lacks or lacking
            continue
        sizes = [
            each.power * (1 + (each.part in _CARTESIAN)) for each in own if each.part != "phase"
        ]
        powers[parameter] = float(np.mean(sizes))
    if not powers:
        raise InputError(
            f"{path}: no header names a column for {lacks}; write one as '{EXAMPLE}', or name "
            "the folder if another file has it"
        )
    # A wave goes forward, unless only the way back was measured.
    ways = [p for p in powers if not (p.is_backward and powers.get(p.reverse, 0) > _SILENT)]
    strongest = max(powers[parameter] for parameter in ways)
    chosen = next(parameter for parameter in ways if powers[parameter] >= _AS_STRONG * strongest)
    if not strongest:
        raise InputError(
            f"{path}: {chosen.name} is empty or zero; fill it in, or write (dB) if that is its unit"
        )
    if len(powers) > 1 and (chosen, ways) != (S21, [S21]):
        warn(
            f"{path}: has {len(powers)} transmissions, and {chosen.name} is used, which carries "
            f"the wave ({powers[chosen]:.0%} of its power); to use another, export that one alone"
        )
    return chosen


def _incidence(traces: list[Trace], path: Path) -> float:
    angles = np.unique(np.concatenate([trace.angles for trace in traces]))
    if len(angles) == 1:
        if angles[0]:
            warn(f"{path}: is for an incidence of {angles[0]:g}, and is used for every angle")
        return angles[0]
    if 0 not in angles:
        raise InputError(f"{path}: has several angles of incidence, and none is 0; keep only one")
    warn(f"{path}: has {len(angles)} angles of incidence, and only 0 is used")
    return 0.0


def _check_phase_unit(traces: list[Trace], path: Path) -> None:
    if reaches := [trace.reach for trace in traces if trace.reach]:
        largest, unit, header = max(reaches)
        reach = f"{path}: the values of '{header}' reach {largest:.3g}"
        if unit == "deg" and 0 < largest <= _MOST_RADIANS_IN_A_TURN:
            raise InputError(f"{reach}, so they are in radians; write (rad) in that header")
        if unit != "deg" and largest > _MOST_RADIANS:
            raise InputError(f"{reach}, so they are in degrees; write (deg) there, or wrap them")


def _states(traces: list[Trace], path: Path) -> list[list[State]]:
    """Each row's state: by the settings that vary, or else by its run, position or file."""

    def labelled(names: list[str]) -> list[list[State]]:
        every = (trace.constants | trace.labels for trace in traces)
        return [list(zip(*(labels[name] for name in names), strict=True)) for labels in every]

    shared = [name for name in traces[0].labels if all(name in t.labels for t in traces)]
    settings = [name for name in shared if name not in (RUN, POSITION, "theta", "phi")]
    for names in settings, {RUN}.intersection(shared), {POSITION}.intersection(shared):
        needed = list[str]()
        count = 1
        for name in names:  # of settings that change together, the first names the state
            if (more := len(set().union(*labelled([*needed, name])))) > count:
                needed = [*needed, name]
                count = more
        if needed == [POSITION] and len(traces) > count:
            warn(f"{path}: its runs have no labels, so they are matched by their order")
        if needed and _files_overlap(traces, labelled(needed)):  # then each has an outer variable
            fixed = [x for x in traces[0].constants if all(x in t.constants for t in traces)]
            needed = [x for x in fixed if len(set().union(*labelled([x]))) > 1] + needed
        if needed:
            return labelled(needed)
    if len({trace.file for trace in traces if trace.part not in _SECOND_HALVES}) < 2:
        raise InputError(
            f"{path}: nothing tells its states apart; add a column for the state, or name a "
            "folder that has a file for each"
        )
    return [[(trace.file.stem,)] * len(trace.values) for trace in traces]


def _files_overlap(traces: list[Trace], states: list[list[State]]) -> bool:
    """Whether two files have the same part of one state's response at the same frequency."""
    files: dict[object, Path] = {}
    return any(
        files.setdefault((trace.parameter, trace.part, *row), trace.file) != trace.file
        for trace, its_states in zip(traces, states, strict=True)
        for row in zip(its_states, trace.frequencies, strict=True)
    )


def _natural_order(name: str) -> tuple[list[str | float], str]:
    """State 2 before state 10, and −1.5 V before 0 V."""
    parts = re.split(r"((?:^-)?\d+(?:\.\d+)?)", name.lower())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)], name


def on_one_grid(responses: list[Response]) -> tuple[Array, Array]:
    """Frequencies, and values [state, frequency]. NaN is refused later, where a band needs it."""
    grids = [np.array(sorted(response)) for response in responses]
    frequencies, holders = np.unique(np.concatenate(grids), return_counts=True)
    is_common = 2 * holders >= len(grids)
    table = np.full((len(grids), len(frequencies)), np.nan, complex)
    covered = np.zeros(table.shape, bool)
    is_resampled = False
    for row, spanned, grid, response in zip(table, covered, grids, responses, strict=True):
        row[np.searchsorted(frequencies, grid)] = [response[frequency] for frequency in grid]
        bands = _bands(grid)
        for band in bands:
            spanned |= (frequencies >= band[0]) & (frequencies <= band[-1])
        is_held = np.isin(frequencies, grid)
        wanted = spanned & ~is_held
        if np.sum(spanned & (is_held != is_common)) <= max(1, _FEW * len(grid)):
            wanted &= ~is_common  # these are lost values, which the user should know of
        for band in bands:
            inside = wanted & (frequencies > band[0]) & (frequencies < band[-1])
            if inside.any():
                known = row[np.searchsorted(frequencies, band)]
                row[inside] = _resampled(band, known, frequencies[inside])
                is_resampled = True
    kept = np.ones(len(frequencies), bool)
    if is_resampled:  # each band ends where the shortest sweep does
        for band in _bands(frequencies):
            columns = np.searchsorted(frequencies, band)
            if len(full := columns[covered[:, columns].all(axis=0)]):
                kept[columns] = (columns >= full[0]) & (columns <= full[-1])
    return frequencies[kept], table[:, kept]


def _bands(grid: Array) -> list[Array]:
    """The grid, cut at each step that is huge, or is large and dwarfs those on both sides."""
    steps = np.diff(grid)
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    dwarfs = (steps > 5 * beside) & (beside > 0) & (steps > 0.1 * grid[:-1])
    return np.split(grid, np.flatnonzero(dwarfs | (steps > 0.5 * grid[:-1])) + 1)


def _resampled(known: Array, values: Array, frequencies: Array) -> Array:
    """Loss and unwrapped phase stay between their neighbours. Beside a NaN the result is NaN."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and rarely needed

    is_finite = np.isfinite(values)
    after = np.searchsorted(known, frequencies)
    if is_finite.sum() < 2:
        return np.full(len(frequencies), np.nan)
    known, values = known[is_finite], values[is_finite]
    polar = np.log(np.maximum(np.abs(values), _FAINTEST)), np.unwrap(np.angle(values))
    logarithm, phase = PchipInterpolator(known, polar, axis=1, extrapolate=False)(frequencies)
    return np.where(is_finite[after - 1] & is_finite[after], np.exp(logarithm + 1j * phase), np.nan)
