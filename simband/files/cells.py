"""The user's own cell: from arrays, a folder of Touchstone files, or CSV."""

import re
from pathlib import Path

import numpy as np

from simband.circuit.arrays import Array, checked_array
from simband.circuit.cells.table import CellTable
from simband.errors import InputError
from simband.files.arrays import check_exists, naming, open_arrays
from simband.files.cell_csv import Sample, read_cell_csv
from simband.files.touchstone import TOUCHSTONE_SUFFIX, read_touchstone

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


def load_cell(path: str | Path) -> CellTable:
    """Read a table of S21 by state and frequency, for `System(cell=...)`."""
    check_exists(path := Path(path))
    if path.is_dir():
        return _tabulated(_from_folder(path), path)
    if path.suffix.lower() in _TEXT_SUFFIXES:
        return _tabulated(read_cell_csv(path), path)
    if TOUCHSTONE_SUFFIX.fullmatch(path.suffix):
        raise InputError(f"{path}: is one state; name the folder that has an .s2p file for each")
    with naming(path), open_arrays(path, ["frequencies", "transmission"]) as arrays:
        frequencies = checked_array("frequencies", arrays["frequencies"].read(), float).ravel()
        transmission = arrays["transmission"].read()
    if len(frequencies) == 1:
        transmission = transmission.reshape(-1, 1)
    return CellTable(frequencies, transmission, source=str(path))


def _from_folder(folder: Path) -> list[Sample]:
    files = [file for file in folder.iterdir() if file.suffix.lower() in (".s2p", ".ts")]
    samples = []
    for file in (file for file in files if not file.name.startswith(".")):
        ports = read_touchstone(file)
        if ports.values.shape[-1] != 2:
            raise InputError(f"{file}: has {ports.values.shape[-1]} ports; a cell has 2")
        passed = ports.scattering()[:, 1, 0]
        samples += [(file.stem, *pair) for pair in zip(ports.frequencies, passed, strict=True)]
    if not samples:
        raise InputError(f"{folder}: has no .s2p file; put one there for each state")
    return samples


def _tabulated(samples: list[Sample], path: Path) -> CellTable:
    """What is missing becomes NaN, which is refused where a band needs it."""
    names = sorted({name for name, _, _ in samples}, key=_natural_order)
    rows = {name: row for row, name in enumerate(names)}
    # Ten digits, so that a frequency is the same one whichever unit it was written in.
    rounded = [float(f"{frequency:.10g}") for _, frequency, _ in samples]
    frequencies, columns = np.unique(rounded, return_inverse=True)
    table: Array = np.full((len(names), len(frequencies)), np.nan, complex)
    for (name, frequency, value), column in zip(samples, columns, strict=True):
        if abs(table[rows[name], column] - value) > 0.05:
            raise InputError(
                f"{path}: state {name} has distinct values at {frequency:g} Hz; keep only one"
            )
        table[rows[name], column] = value
    return CellTable(frequencies, table, tuple(names), str(path))


def _natural_order(name: str) -> tuple[list[str | float], str]:
    """State 2 before state 10, and −1.5 V before 0 V."""
    parts = re.split(r"((?:^-)?\d+(?:\.\d+)?)", name.lower())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)], name
