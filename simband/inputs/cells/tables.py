"""A text file's tables, and their numbers. CSV has one table, and CST writes one for each run."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

import numpy as np

from simband.arrays import Array
from simband.errors import InputError
from simband.inputs.cells.headers import (
    FULL_WIDTH,
    PARAMETER,
    VALUES,
    Column,
    by_role,
    column_of,
    missing,
    transmissions,
)
from simband.inputs.cells.traces import POSITION, RUN, Reach, Trace
from simband.inputs.text import read_text

_COMMENT = ("#", "!", "%", "//")
_FREQUENCY = re.compile(r"freq|(?<![a-z])f(?![a-z])", re.IGNORECASE)
_MARKER = re.compile(r"END|BEGIN \w+|-{3,}")  # from a network analyser, or CST's rule
_NUMBER = re.compile(r"\s*'?[-+\u2212]?[\d.,]+(e[-+]?\d+)?\s*", re.IGNORECASE)
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_LEAST_BARE_HERTZ = 1e8  # smaller numbers could be kHz, MHz or GHz
# One name=value of CST's a=1; b=2 or a=1, b=2, or of HFSS's a='1mm' b='2mm'.
_SETTING = re.compile(r"([^\s=;,]+)\s*=\s*('[^']*'|[^;]*?(?=\s*(?:;|,\s*\w+\s*=|$)))")
_COUNTERS = {"state", "code", "id", "index"}  # these name a state, and are not a part of one


@dataclass
class Block:
    headers: list[str]
    columns: list[Column]
    delimiter: str
    is_comment: bool
    settings: str = ""  # CST's list of parameters
    position: str = ""  # among CST's blocks with the same header
    rows: dict[int, list[str]] = field(default_factory=dict)  # by line
    has_numbers: bool = False

    @property
    def is_whole(self) -> bool:
        """It names all that a cell needs, so the file has no other table."""
        roles = {column.role for column in self.columns}
        return "state" in roles and not missing(roles)

    def gives_way_to(self, later: "Block") -> bool:
        """A title or a comment may name the columns too."""
        if self.is_whole:
            return later.is_whole and not self.has_numbers
        return later.is_whole or self.is_comment or not (later.is_comment and self.is_header)

    @property
    def is_header(self) -> bool:
        return self.has_numbers or not missing({column.role for column in self.columns})


def read_blocks(path: Path) -> list[Block]:
    blocks: list[Block] = []
    settings = ""
    seen = Counter[str]()
    for number, line in enumerate(read_text(path, 256, "fewer frequencies").split("\n"), 1):
        if listed := re.match(r"\W*Parameters\s*=\s*\{(.*)\}", line):
            settings = listed[1]
        elif (block := _header(line)) and (not blocks or blocks[-1].gives_way_to(block)):
            seen[line] += 1
            block.settings = settings
            block.position = str(seen[line]) if block.is_comment else ""
            blocks = [block] if block.is_whole else [*blocks, block]
        elif blocks:
            row = _cells(line, blocks[-1].delimiter)
            text = "".join(row).strip()
            is_repeat = block and block.headers == blocks[-1].headers
            is_remark = row and row[0].lstrip().startswith(_COMMENT)
            if text and not (is_repeat or is_remark or _MARKER.fullmatch(text)):
                blocks[-1].rows[number] = row
                blocks[-1].has_numbers |= sum(bool(_NUMBER.fullmatch(cell)) for cell in row) > 1
    blocks = [block for block in blocks if block.has_numbers] or blocks[-1:]
    for block in blocks:
        _settle(block, path)
    return blocks


def _header(line: str) -> Block | None:
    if not _FREQUENCY.search(line):
        return None
    # The comma in S(2,1) is not a delimiter, even where nobody quoted it.
    text = PARAMETER.sub(lambda name: name[0].replace(",", "\1"), line[:99999].lstrip("#!% "))
    found = []
    for delimiter in "\t;,|":
        headers = [cell.replace("\1", ",") for cell in _cells(text, delimiter)]
        columns = [column_of(*each) for each in enumerate(headers)]
        roles = {column.role for column in columns}
        is_from_cst = line.startswith('#"') and len(headers) > 1
        if "frequency" in roles and (roles & {*VALUES, "reflection"} or is_from_cst):
            found.append(Block(headers, columns, delimiter, line.lstrip().startswith(_COMMENT)))
    return max(found, key=lambda block: (block.is_whole, block.is_header), default=None)


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:99999]], delimiter=delimiter, skipinitialspace=True))


def _settle(block: Block, path: Path) -> None:
    """Check the rows' lengths, and move a row of units into the header."""
    if not block.rows:
        raise InputError(
            f"{path}: has no rows below its header; add one for each state and frequency"
        )
    for number, row in block.rows.items():
        if any(cell.strip() for cell in row[len(block.headers) :]):
            raise InputError(
                f"{path}, line {number}: has {len(row)} values for {len(block.headers)} headers; "
                "name each column, and with decimal commas, separate the values by semicolons"
            )
    top = next(iter(block.rows))
    was_whole = block.is_whole
    if len(block.rows) > 1 and not re.search(r"\d", "".join(block.rows[top])):
        units = block.rows.pop(top) + [""] * len(block.headers)
        block.columns = [column_of(n, f"{text} {units[n]}") for n, text in enumerate(block.headers)]
        if was_whole > block.is_whole or all(c.role != "frequency" for c in block.columns):
            raise InputError(f"{path}, line {top}: is neither numbers nor units; remove it")


def block_traces(path: Path, block: Block) -> list[Trace]:
    shared = by_role(block.columns)
    groups = transmissions(block.columns)
    tables = {key: _Table(path, shared, block.rows, own) for key, own in groups.items()}
    traces = []
    for (parameter, run), table in tables.items():
        # An analyser with one path fills the other direction with zeros, or with anything.
        forward = tables.get((parameter.reverse, run))
        if parameter.is_backward and forward and not forward.is_zero():
            continue
        frequencies = table.frequencies()
        count = len(block.rows)
        settings = dict(_SETTING.findall(f"{block.settings};{run}"))
        settings |= {RUN: run if run.isdigit() else "", POSITION: block.position}
        labels = {name: [_name(text.strip("'"))] * count for name, text in settings.items() if text}
        labels |= table.states(block.columns)
        angles = np.zeros(count)
        if "incidence" in shared:
            angles = table.numbers(shared["incidence"])
        elif theta := re.match(r"-?\d+(\.\d+)?", settings.get("theta", "").strip("'")):
            angles += float(theta[0])
        with np.errstate(all="ignore"):  # what is not finite is a hole
            part, values, reach = table.values()
        fixed = table.constants(block.columns)
        traces.append(
            Trace(path, parameter, part, frequencies, values, labels, angles, reach, fixed)
        )
    return traces


def _name(text: str) -> str:
    """One spelling for 0.5, 0,50 and 5.0e-1."""
    number = text.translate(FULL_WIDTH).replace(",", ".")
    is_decimal = re.fullmatch(r"[+-]?\d*\.\d+(e[+-]?\d+)?", number, re.IGNORECASE)
    return f"{float(number):.12g}" if is_decimal else text


@dataclass(frozen=True)
class _Table:
    path: Path
    shared: dict[str, Column]  # by role
    rows: dict[int, list[str]]  # by line
    own: dict[str, Column]  # those of one transmission, by role

    def refuse(self, column: Column, problem: str, line: int | None = None) -> NoReturn:
        place = f"{self.path}, line {line}" if line else self.path
        raise InputError(f"{place}: the column '{column.header}' {problem}")

    def texts(self, column: Column) -> list[str]:
        cells = ("".join(row[column.place : column.place + 1]) for row in self.rows.values())
        return [cell.strip().lstrip("'").replace("\u2212", "-") for cell in cells]

    def is_zero(self) -> bool:
        return not any(re.search("[1-9]", "".join(self.texts(c))) for c in self.own.values())

    def states(self, columns: list[Column]) -> dict[str, list[str]]:
        """The texts of the columns that may tell the states apart."""
        labels = {}
        for column in sorted(self._swept(columns), key=lambda each: each.header):
            texts = self.texts(column)
            if "" in texts:
                line = list(self.rows)[texts.index("")]
                self.refuse(column, "is empty; give the state in every row", line)
            labels[column.header] = [_name(text) for text in texts]
        return labels

    def constants(self, columns: list[Column]) -> dict[str, list[str]]:
        """The same for columns of one value, which may be swept from one file to the next."""
        texts = {each.header: self.texts(each) for each in columns if each.may_be_swept}
        return {name: [*map(_name, each)] for name, each in texts.items() if len({*each}) == 1}

    def _swept(self, columns: list[Column]) -> list[Column]:
        frequencies = self.texts(self.shared["frequency"])
        angles = self.texts(self.shared.get("incidence", self.shared["frequency"]))

        def is_swept(column: Column) -> bool:
            """Unlike a row's number or a reading, a swept value lasts for several frequencies."""
            texts = self.texts(column)
            pairs = len({*zip(texts, frequencies, strict=True)})
            values = len({*texts})
            return values > 1 and (pairs >= 1.5 * values or len({*frequencies}) == 1)

        best = self.shared.get("state")
        if best and len({*self.texts(best)}) > 1:
            distinct = {*zip(self.texts(best), frequencies, angles, strict=True)}
            if not best.rival and (best.meaning & _COUNTERS or len(distinct) == len(self.rows)):
                return [best]
            named = [column for column in columns if column.role == "state" and is_swept(column)]
            return [c for c in named if c.rank == best.rank or not c.meaning & _COUNTERS] or [best]
        used = {column.place for column in (*self.own.values(), self.shared["frequency"])}
        others = [c for c in columns if c.may_be_swept and c.place not in used and is_swept(c)]
        # Solvers write what was swept before the results.
        leading = [column for column in others if column.place < max(used)]
        return leading or others or ([best] if best else [])

    def numbers(self, column: Column) -> Array:
        """NaN for an empty cell."""
        if column.rival:
            problem = f"and '{column.rival}' could both be the {column.role}; remove one of them"
            self.refuse(column, problem)
        numbers = []
        for line, text in zip(self.rows, self.texts(column), strict=True):
            try:
                numbers.append(float(text.replace(",", ".") or "nan"))
            except ValueError:
                self.refuse(column, f"has '{text[:40]}'; write a plain number, as 1234.5", line)
        return np.array(numbers)

    def frequencies(self) -> Array:
        numbers = self.numbers(column := self.shared["frequency"])
        for row in np.flatnonzero(~np.isfinite(numbers)):
            self.refuse(column, "has no finite number; give one in every row", list(self.rows)[row])
        if column.unit not in _HERTZ and numbers.max() < _LEAST_BARE_HERTZ:
            self.refuse(column, "has no unit; write 'frequency (GHz)', or (MHz) or (Hz)")
        return numbers * _HERTZ.get(column.unit, 1.0)

    def values(self) -> tuple[str, Array, Reach | None]:
        """Which part of the complex value is here, that part, and how far its phases reach."""
        own = self.own
        lacks = missing(own.keys() - {"real"})
        # Beside a whole polar form, these two could be the parts of an impedance.
        if {"real", "imaginary"} <= own.keys() and (
            lacks or not own["phase"].unit or own["real"].parameter
        ):
            return "whole", self.numbers(own["real"]) + 1j * self.numbers(own["imaginary"]), None
        if len(lacks) == 2:
            part = "real" if "real" in own else "imaginary"  # another file may have the other
            return part, self.numbers(own[part]), None
        if "phase" in lacks:
            return "magnitude", self._magnitudes(), None
        column = own["phase"]
        if column.unit not in ("deg", "rad"):
            self.refuse(column, "has no unit; write 'phase (deg)' or 'phase (rad)'")
        numbers = self.numbers(column)
        reach = Reach(np.fmax.reduce(np.abs(numbers), initial=0), column.unit, column.header)
        phasors = np.exp(1j * (np.radians(numbers) if column.unit == "deg" else numbers))
        if lacks:
            return "phase", phasors, reach
        return "whole", self._magnitudes() * phasors, reach

    def _magnitudes(self) -> Array:
        column = self.own.get("magnitude") or self.own["loss"]
        if column.rank == 2:  # a lone T says less than the word "loss"
            column = self.own.get("loss", column)
        numbers = self.numbers(column)
        if column.role == "loss":
            if column.unit != "db":
                self.refuse(column, "has no unit; write 'loss (dB)'")
            return 10 ** (-np.abs(numbers) / 20)
        if column.unit == "db":
            return 10 ** (numbers / 20)
        if (numbers < 0).any():
            fix = "write 'magnitude (dB)' if that is its unit"
            self.refuse(column, f"is read as linear, but is not positive; {fix}")
        return np.sqrt(numbers) if column.unit == "power" else numbers
