"""A cell table as labs save it: CSV with one row for each state and frequency."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from simband.circuit.arrays import Array
from simband.errors import InputError, warn
from simband.files.cell_headers import Column, columns_of
from simband.files.text import read_text

Sample = tuple[str, float, complex]  # a state's name, a frequency in Hz, and S21

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_LEAST_BARE_HERTZ = 1e8  # smaller numbers could be kHz, MHz or GHz
_MOST_RADIANS = 60  # even unwrapped, a cell's phase is rarely larger
_COMMENT = ("#", "!", "%", "//")
_HEADER_WITHIN = 200  # lines
_EXAMPLE = "state, frequency (GHz), magnitude (dB), phase (deg)"


def read_cell_csv(path: Path) -> list[Sample]:
    table = _read_table(path)
    frequencies, values = table.frequencies(), table.transmission()
    samples = list(zip(table.states(), frequencies.tolist(), values.tolist(), strict=True))
    if "incidence" not in table.columns or not (angles := table.numbers("incidence")).any():
        return samples
    if (count := len(np.unique(angles))) == 1:
        warn(f"{path}: is for an incidence of {angles[0]:g}, and is used for every angle")
        return samples
    if 0 not in angles:
        table.refuse("incidence", "has several angles, and none is 0; keep the rows of one")
    warn(f"{path}: has {count} angles of incidence, and only 0 is used")
    return [sample for sample, angle in zip(samples, angles, strict=True) if not angle]


@dataclass(frozen=True)
class _Table:
    path: Path
    columns: dict[str, Column]
    rows: dict[int, list[str]]  # by line

    def refuse(self, role: str, problem: str, line: int | None = None) -> NoReturn:
        place = f"{self.path}, line {line}" if line else self.path
        raise InputError(f"{place}: the column '{self.columns[role].header}' {problem}")

    def texts(self, role: str) -> list[str]:
        place, _, _, rival = self.columns[role]
        if rival:
            self.refuse(role, f"and '{rival}' could both be the {role}; remove one of them")
        cells = (row[place] if place < len(row) else "" for row in self.rows.values())
        return [cell.strip().lstrip("'").replace("\u2212", "-") for cell in cells]

    def states(self) -> list[str]:
        names = []
        for line, text in zip(self.rows, self.texts("state"), strict=True):
            if not text:
                self.refuse("state", "is empty; give the state in every row", line)
            is_decimal = re.fullmatch(r"[+-]?\d*[.,]\d+(e[+-]?\d+)?", text, re.IGNORECASE)
            names.append(f"{float(text.replace(',', '.')):.12g}" if is_decimal else text)
        return names

    def numbers(self, role: str) -> Array:
        """NaN for an empty cell."""
        numbers = []
        for line, text in zip(self.rows, self.texts(role), strict=True):
            try:
                numbers.append(float(text.replace(",", ".") or "nan"))
            except ValueError:
                self.refuse(role, f"has '{text[:40]}'; write a plain number, as 1234.5", line)
        return np.array(numbers)

    def frequencies(self) -> Array:
        numbers, unit = self.numbers("frequency"), self.columns["frequency"].unit
        for row in np.flatnonzero(~np.isfinite(numbers)):
            self.refuse(
                "frequency", "has no finite number; give one in every row", list(self.rows)[row]
            )
        if unit not in _HERTZ and numbers.max() < _LEAST_BARE_HERTZ:
            self.refuse("frequency", "has no unit; write 'frequency (GHz)', or (MHz) or (Hz)")
        return numbers * _HERTZ.get(unit, 1.0)

    def transmission(self) -> Array:
        polar = {role: each for role, each in self.columns.items() if role != "real"}
        # Beside a whole polar form, these two could be the parts of an impedance.
        if {"real", "imaginary"} <= self.columns.keys() and (
            _missing(polar) or not polar["phase"].unit or "21" in self.columns["real"].header
        ):
            return self.numbers("real") + 1j * self.numbers("imaginary")
        unit = self.columns["phase"].unit
        if unit not in ("deg", "rad"):
            self.refuse("phase", "has no unit; write 'phase (deg)' or 'phase (rad)'")
        numbers = self.numbers("phase")
        reach = np.fmax.reduce(np.abs(numbers))
        if reach <= 2 * np.pi if unit == "deg" else reach > _MOST_RADIANS:
            header = self.columns["phase"].header
            warn(f"{self.path}: the values of '{header}' reach {reach:.3g}; check that unit")
        phases = np.radians(numbers) if unit == "deg" else numbers
        with np.errstate(all="ignore"):  # what is not finite is a hole
            return self._magnitudes() * np.exp(1j * phases)

    def _magnitudes(self) -> Array:
        if "magnitude" not in self.columns:
            if self.columns["loss"].unit != "db":
                self.refuse("loss", "has no unit; write 'loss (dB)'")
            return 10 ** (-np.abs(self.numbers("loss")) / 20)
        numbers, unit = self.numbers("magnitude"), self.columns["magnitude"].unit
        if unit == "db":
            return 10 ** (numbers / 20)
        if (numbers < 0).any() or not (numbers > 0).any():
            mend = "write 'magnitude (dB)' if that is its unit"
            self.refuse("magnitude", f"is read as linear, but is not positive; {mend}")
        return np.sqrt(numbers) if unit == "power" else numbers


def _read_table(path: Path) -> _Table:
    lines = read_text(path, 256, "fewer frequencies").split("\n")
    nearly: dict[str, Column] = {}
    found, has_numbers = None, False
    for line in lines[:_HEADER_WITHIN]:
        has_numbers |= bool(found and re.search(r"[\t;,|]\s*-?[\d.,]+\s*[\t;,|]", line))
        for delimiter in "\t;,|":
            headers = _cells(line.lstrip("#!% "), delimiter)
            if not _missing(columns := columns_of(headers)):
                # A title may name the columns too. The header is the last one before the numbers.
                found = found if has_numbers else (delimiter, headers)
            nearly = max(nearly, columns, key=len)
    if found is None:
        raise InputError(
            f"{path}: no header names a column for {' or '.join(_missing(nearly))}; "
            f"write one as '{_EXAMPLE}'"
        )
    delimiter, headers = found
    first = next(
        n for n, line in enumerate(lines, 1) if _cells(line.lstrip("#!% "), delimiter) == headers
    )
    rows = _rows(path, lines, first, delimiter, headers)
    top = next(iter(rows))
    if len(rows) > 1 and not re.search(
        r"\d", "".join(rows[top])
    ):  # the units, in a row of their own
        units = rows.pop(top) + [""] * len(headers)
        headers = [f"{header} {unit}" for header, unit in zip(headers, units, strict=False)]
    if _missing(columns := columns_of(headers)):
        raise InputError(f"{path}, line {top}: is neither numbers nor units; remove it")
    return _Table(path, columns, rows)


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:9999]], delimiter=delimiter, skipinitialspace=True))


def _missing(columns: dict[str, Column]) -> list[str]:
    have = set(columns) | ({"magnitude"} if "loss" in columns else set())
    values = () if {"real", "imaginary"} <= have else ("magnitude", "phase")
    return [role for role in ("state", "frequency", *values) if role not in have]


def _rows(
    path: Path, lines: list[str], header: int, delimiter: str, headers: list[str]
) -> dict[int, list[str]]:
    rows = {}
    for number, line in enumerate(lines[header:], header + 1):
        row = _cells(line, delimiter)
        is_blank = not any(cell.strip() for cell in row)
        if is_blank or row == headers or row[0].lstrip().startswith(_COMMENT):
            continue
        if "".join(row).strip() == "END":  # a network analyser's last line
            continue
        if any(cell.strip() for cell in row[len(headers) :]):
            raise InputError(
                f"{path}, line {number}: has {len(row)} values for {len(headers)} headers; "
                "with decimal commas, separate the values by semicolons"
            )
        rows[number] = row
    if not rows:
        raise InputError(
            f"{path}: has no rows below its header; add one for each state and frequency"
        )
    return rows
