"""The user's own cell: from arrays, from a text table, or from a folder of exports."""

from pathlib import Path

import numpy as np

from simband.arrays import checked_array
from simband.circuit.cells.table import CellTable
from simband.errors import InputError, warn
from simband.inputs.arrays import check_exists, naming, open_arrays
from simband.inputs.cells.headers import Parameter, port_of
from simband.inputs.cells.tables import block_traces, read_blocks
from simband.inputs.cells.traces import EXAMPLE, Trace, by_state, on_one_grid
from simband.inputs.touchstone import TOUCHSTONE_SUFFIX, read_touchstone

_TEXT = (".csv", ".tsv", ".txt")
_SPREADSHEET = (".xlsx", ".xlsm", ".xls", ".ods")
_NO_TRANSMISSION = "has only reflections, and no transmission; export S21, from side to side"


def load_cell(path: str | Path) -> CellTable:
    """Read a cell's transmission by state and frequency, for `System(cell=...)`.

    Parameters
    ----------
    path
        A CSV file or a text export from HFSS or CST; a folder of such files or of Touchstone
        files; or an .npz, HDF5 or MATLAB file with `frequencies` in Hz and `transmission`
        [state, frequency]. Phases follow the time convention e^(+jωt).

    Returns
    -------
    CellTable
        Its `frequencies` in Hz, complex `transmission` [state, frequency], and states' `names`.

    Examples
    --------
    >>> with open("two_states.csv", "w") as file:
    ...     print("state, frequency (GHz), S21 (dB), S21 (deg)", file=file)
    ...     print("off, 28, -1, 0", file=file)
    ...     print("on, 28, -1, 180", file=file)
    >>> cell = simband.load_cell("two_states.csv")
    >>> cell.names, cell.transmission.real.round(2).tolist()
    (('off', 'on'), [[0.89], [-0.89]])
    """
    check_exists(path := Path(path))
    if is_export(path):
        states = by_state(read_export(path), path)
        return CellTable(*on_one_grid(list(states.values())), tuple(states), str(path))
    with naming(path), open_arrays(path, ["frequencies", "transmission"]) as arrays:
        frequencies = checked_array("frequencies", arrays["frequencies"].read(), float).ravel()
        transmission = arrays["transmission"].read()
    if len(frequencies) == 1:
        transmission = transmission.reshape(-1, 1)
    return CellTable(frequencies, transmission, source=str(path))


def is_export(path: Path) -> bool:
    is_known = path.suffix.lower() in _TEXT + _SPREADSHEET
    return path.is_dir() or is_known or bool(TOUCHSTONE_SUFFIX.fullmatch(path.suffix))


def read_export(path: Path) -> list[Trace]:
    if not path.is_dir():
        if TOUCHSTONE_SUFFIX.fullmatch(path.suffix):
            raise InputError(f"{path}: is one state; name the folder that has a file for each")
        return _from_text([path])
    files = sorted(file for file in path.iterdir() if not file.name.startswith("."))

    def ending(*suffixes: str) -> list[Path]:
        return [file for file in files if file.suffix.lower() in suffixes]

    # Notes and calibrations often lie beside the states, so only one kind of file is read.
    multiports = (f".s{ports}p" for ports in range(3, 100))
    if networks := ending(".s2p", ".ts") or ending(*multiports):
        return [trace for file in networks for trace in _from_touchstone(file)]
    if tables := ending(*_TEXT) or ending(*_SPREADSHEET):
        return _from_text(tables)
    raise InputError(f"{path}: has no .s2p or CSV file; put one there for each state")


def _from_text(files: list[Path]) -> list[Trace]:
    traces = []
    skipped = []
    for file in files:
        if file.suffix.lower() in _SPREADSHEET:
            raise InputError(f"{file}: is a spreadsheet; save it as CSV")
        blocks = read_blocks(file)
        found = [trace for block in blocks for trace in block_traces(file, block)]
        traces += found
        if found:
            continue
        if any(column.role == "reflection" for block in blocks for column in block.columns):
            skipped.append(f"{file}: {_NO_TRANSMISSION}")
        else:
            skipped.append(
                f"{file}: no header names columns for the frequency, magnitude and phase; "
                f"write one as '{EXAMPLE}'"
            )
    if not traces:
        raise InputError(skipped[0])
    warn(*(f"{problem}. The file is skipped" for problem in skipped))
    return traces


def _from_touchstone(file: Path) -> list[Trace]:
    network = read_touchstone(file)
    s = network.scattering()
    count = network.values.shape[-1]
    # HFSS and CST number all the modes of one side first.
    by_half = [str(2 * port // count) for port in range(count)]
    sides = [port_of(name)[0] for name in network.names] or by_half
    ports = [
        (str(list(dict.fromkeys(sides)).index(side) + 1), sides[: number + 1].count(side))
        for number, side in enumerate(sides)
    ]
    traces = []
    angles = np.zeros(len(s))
    for row, column in np.ndindex(count, count):
        name = f"S{row + 1}{',' * (count > 9)}{column + 1}"
        if (parameter := Parameter(ports[column], ports[row], name)).is_transmission:
            values = s[:, row, column]
            traces.append(Trace(file, parameter, "whole", network.frequencies, values, {}, angles))
    if not traces:
        raise InputError(f"{file}: {_NO_TRANSMISSION}")
    if not network.names:
        between = np.nanmean(np.abs(s) ** 2, axis=0) * (1 - np.eye(count))
        if count % 2 or between.max() > 10 * max(trace.power for trace in traces):
            raise InputError(
                f"{file}: it is unclear which of its {count} ports share a side; name each in a "
                "comment, as '! Port[1] = Top:1', or export only the two that carry the wave"
            )
    return traces
